// Put in front of every kernel file. NVRTC has no standard headers, so nothing is included.

typedef long long offset_t;  // any index into a batch: a batch may hold more than 2^31 samples

constexpr int WARP = 32;
constexpr unsigned WHOLE_WARP = 0xffffffffu;

// The interpolator of gpuime/backends/interpolator.py.
constexpr int TAPS = 8;
constexpr int FIRST_TAP = -3;
constexpr int PHASES = 32;

__device__ __forceinline__ offset_t global_thread() { return (offset_t)blockIdx.x * blockDim.x + threadIdx.x; }

__device__ __forceinline__ float sample_or_zero(const float* __restrict__ row, int n, int i) {
    return i >= 0 && i < n ? row[i] : 0.0f;
}

// Every lane gets the sum. The order of the additions is fixed, so results repeat exactly.
__device__ __forceinline__ float warp_sum(float value, int width = WARP) {
    for (int distance = width / 2; distance > 0; distance /= 2) value += __shfl_xor_sync(WHOLE_WARP, value, distance);
    return value;
}

// A row at a fractional position. Neighbouring threads read overlapping samples, which the L1 cache serves.
__device__ __forceinline__ float interpolate(const float* __restrict__ row, int n, float position,
                                             const float4* __restrict__ table) {
    const float scaled = fminf(fmaxf(position, (float)-TAPS), (float)(n + TAPS)) * PHASES;
    const float whole = floorf(scaled), fraction = scaled - whole;
    const int steps = (int)whole + TAPS * PHASES;
    const int first = steps / PHASES - TAPS + FIRST_TAP;
    float sum = 0.0f;
#pragma unroll
    for (int half = 0; half < 2; ++half) {
        const float4 weight = table[steps % PHASES * 4 + half], step = table[steps % PHASES * 4 + 2 + half];
        const int i = first + 4 * half;
        sum += (weight.x + fraction * step.x) * sample_or_zero(row, n, i);
        sum += (weight.y + fraction * step.y) * sample_or_zero(row, n, i + 1);
        sum += (weight.z + fraction * step.z) * sample_or_zero(row, n, i + 2);
        sum += (weight.w + fraction * step.w) * sample_or_zero(row, n, i + 3);
    }
    return sum;
}
