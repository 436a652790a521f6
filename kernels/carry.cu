// Sums under a windowed sinc, as in gpuime/backends/steps/carrying.py. One block takes one trace.

#include "moveout.cuh"

constexpr int SINC_REACH = 4, SINC_TAPS = 2 * SINC_REACH + 1;
constexpr float NO_WEIGHT = 1e-5f, PI = 3.14159265f;
extern __shared__ float space[];

// The weights of the whole numbers around a place. Returns the first of those. One sine serves them all.
__device__ __forceinline__ int sinc_around(float place, float (&weights)[SINC_TAPS]) {
    const float nearest = rintf(place), rest = place - nearest;
    float sine, cosine;
    sincospif(rest, &sine, &cosine);
#pragma unroll
    for (int k = 0; k < SINC_TAPS; ++k) {
        const float distance = rest - (k - SINC_REACH), share = distance / (SINC_REACH + 0.5f);
        const float taper = fmaxf(1.0f - share * share, 0.0f);
        weights[k] = distance == 0.0f ? 1.0f : (k % 2 ? -sine : sine) / (PI * distance) * taper * taper;
    }
    return (int)nearest - SINC_REACH;
}

// Where there are `axes`, the trace is first made in the block's room, and read from there.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
carry(const float* __restrict__ grids, const int* __restrict__ cells, const float* __restrict__ places,
      const float* __restrict__ gains, const float* __restrict__ changes, const float* __restrict__ steps,
      const float4* __restrict__ table, float* __restrict__ out, int traces, int nodes, int n, int axes, float* scratch,
      int floats) {
    const offset_t gather = blockIdx.x / traces, cell = cells[gather];
    float weights[SINC_TAPS], whole = 0.0f, *level = room_of_block(space, scratch, floats);
    const int first = sinc_around(places[blockIdx.x], weights);
#pragma unroll
    for (int k = 0; k < SINC_TAPS; ++k) {
        if (max(first + k, -first - k) >= nodes || fabsf(weights[k]) <= NO_WEIGHT) weights[k] = 0.0f;
        whole += weights[k];
    }
    const float gain = gains[blockIdx.x] / fmaxf(whole, 0.5f);
    grids += cell * nodes * n, out += (offset_t)blockIdx.x * n;
    for (int t = threadIdx.x; t < n; t += BLOCK) {
        float sum = 0.0f;
#pragma unroll
        for (int k = 0; k < SINC_TAPS; ++k)
            if (weights[k] * gain != 0.0f) sum += weights[k] * grids[(offset_t)max(first + k, -first - k) * n + t];
        if (axes) level[t] = gain * sum; else out[t] = gain * sum;
    }
    if (!axes) return;
    __syncthreads();
    const int nearest = min(first + SINC_REACH, nodes - 1);
    for (int t = threadIdx.x; t < n; t += BLOCK) {
        float earlier = 0.0f;
        for (int axis = 0; axis < axes; ++axis)
            earlier += steps[gather * axes + axis] * changes[((cell * axes + axis) * nodes + nearest) * n + t];
        out[t] = moved(level, n, t, earlier, 1.0f, table);
    }
}

extern "C" __global__ void __launch_bounds__(BLOCK, 4)
apply_statics(const float* __restrict__ traces, const float* __restrict__ statics, float* __restrict__ out, int n,
              float sign, int half) {
    const offset_t row = blockIdx.x;
    const float delay = sign * statics[2 * row], gain = expf(sign * statics[2 * row + 1]), farthest = half + SINC_TAPS;
    float weights[SINC_TAPS];
    const int first = sinc_around(fabsf(delay) < farthest ? delay : farthest, weights);
    for (int t = threadIdx.x; t < n; t += BLOCK) {
        float sum = 0.0f;
#pragma unroll
        for (int k = 0; k < SINC_TAPS; ++k)
            if (max(first + k, -first - k) <= half)
                sum += weights[k] * sample_or_zero(traces + row * n, n, t - first - k);
        out[row * n + t] = gain * sum;
    }
}
