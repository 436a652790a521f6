// Sums down a trace. One warp takes one trace, and scans its lanes.

__device__ __forceinline__ float scanned(float value) {
    for (int distance = 1; distance < WARP; distance *= 2) {
        const float above = __shfl_up_sync(WHOLE_WARP, value, distance);
        if (threadIdx.x % WARP >= distance) value += above;
    }
    return value;
}

extern "C" __global__ void __launch_bounds__(BLOCK)
running_sum(const float* __restrict__ values, float* __restrict__ out, int rows, int n) {
    const offset_t row = global_thread() / WARP;
    const int lane = threadIdx.x % WARP;
    if (row >= rows) return;
    float before = 0.0f;
    for (int t = lane; t - lane < n; t += WARP) {
        const float sum = before + scanned(sample_or_zero(values + row * n, n, t));
        if (t < n) out[row * n + t] = sum;
        before = __shfl_sync(WHOLE_WARP, sum, WARP - 1);
    }
}

// A sample's loss depends only on G of `half` samples before, so that many are summed at a time.
extern "C" __global__ void __launch_bounds__(BLOCK)
transmission(const float* __restrict__ energy, float* __restrict__ out, float* g, int rows, int n, int half, float least) {
    const offset_t row = global_thread() / WARP;
    const int lane = threadIdx.x % WARP, width = min(half, WARP);
    if (row >= rows) return;
    energy += row * n, out += row * n, g += row * n;
    float before = 0.0f;
    for (int t = lane; t - lane < n; t += width) {
        const bool active = lane < width && t < n;
        const float lost = scanned(active ? energy[t] / (t < half ? 1.0f : g[t - half]) : 0.0f);
        if (active) g[t] = fmaxf(1.0f - before - lost, least);
        before += __shfl_sync(WHOLE_WARP, lost, WARP - 1);
        __syncwarp();
    }
    for (int t = lane; t < n; t += WARP) out[t] = (t < half ? 1.0f : g[t - half]) * g[min(t + half, n - 1)];
}
