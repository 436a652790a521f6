// Hyperbolic moveout.

__device__ __forceinline__ float squared(int t) { return __fmul_rn((float)t, (float)t); }

// Rounded twice, as on the CPU, so that both pick the same branch where hyperbolas cross.
__device__ __forceinline__ float arrival(const float* __restrict__ slowness, float square, int j) {
    return __fadd_rn(squared(j), __fmul_rn(square, slowness[j]));
}

// The squared slowness of the deepest hyperbola through each sample of one trace, by a whole block.
//
// Each thread claims the samples between two neighbouring hyperbolas with an integer maximum, which does not
// depend on order. The output row holds the claims until they are replaced by values.
__device__ __forceinline__ void slowness_along(const float* __restrict__ slowness, float square, float* out, int n) {
    int* claims = reinterpret_cast<int*>(out);
    for (int t = threadIdx.x; t < n; t += blockDim.x) claims[t] = -1;
    __syncthreads();
    for (int j = threadIdx.x; j < n; j += blockDim.x) {
        const float from = arrival(slowness, square, j), to = j + 1 < n ? arrival(slowness, square, j + 1) : 3e38f;
        for (int t = (int)fminf(sqrtf(from), (float)n); t < n && squared(t) < to; ++t)
            if (squared(t) >= from) atomicMax(claims + t, j);
    }
    __syncthreads();
    for (int t = threadIdx.x; t < n; t += blockDim.x) {
        const int j = claims[t];
        float value = slowness[max(j, 0)];
        if (j >= 0 && j + 1 < n) {
            const float from = arrival(slowness, square, j);
            value += (squared(t) - from) / (arrival(slowness, square, j + 1) - from) * (slowness[j + 1] - value);
        }
        out[t] = value;
    }
}

// A trace at sqrt(t^2 + shift slowness).
__device__ __forceinline__ float moved(const float* trace, int n, int t, float shift, float slowness,
                                       const float4* __restrict__ table) {
    const float squared = (float)t * (float)t + shift * slowness;
    return shift == 0.0f ? trace[t] : squared >= 0.0f ? interpolate(trace, n, sqrtf(squared), table) : 0.0f;
}
