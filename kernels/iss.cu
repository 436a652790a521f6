// The ISS recurrence: for each k and lag l,  p = outer[k] middle[k-l];  out[k+l] += w[l] outer[k] (2 Q[l] + p);  Q[l] += p.
// The weight w is `onset` for the first `soft` lags, and 1 after them.
//
// One warp takes one trace and sweeps it once for every 256 lags. A lane keeps 8 lags in registers. At each step
// of k the middle samples move one lag up and the partial outputs one lag down, between lanes by shuffle, and
// lane 0 hands over one finished output. No atomics, and no limit on the length of a trace.

constexpr int LAGS = 8;
constexpr int WARPS = 4;

extern "C" __global__ void __launch_bounds__(WARPS * WARP)
iss(const float* __restrict__ outer, const float* __restrict__ middle, const float* __restrict__ onset,
    const int* __restrict__ ends, float* __restrict__ out, offset_t traces, int samples, int soft, int period) {
    __shared__ __align__(16) float deep[WARPS][WARP], shallow[WARPS][WARP], finished[WARPS][WARP];
    const int lane = threadIdx.x % WARP, warp = threadIdx.x / WARP;
    const offset_t trace = global_thread() / WARP;
    if (trace >= traces) return;
    const int n = min(ends[trace % period], samples);
    outer += trace * samples, middle += trace * samples, out += trace * samples;
    for (int t = lane; t < samples; t += WARP) out[t] = 0.0f;

    for (int lag = 0; 2 * lag < n; lag += WARP * LAGS) {
        float q[LAGS] = {}, window[LAGS] = {}, sums[LAGS] = {}, weight[LAGS];
#pragma unroll
        for (int r = 0; r < LAGS; ++r) weight[r] = lag + lane * LAGS + r < soft ? onset[lag + lane * LAGS + r] : 1.0f;
        for (int k = lag; k < n - lag; k += WARP) {
            deep[warp][lane] = sample_or_zero(outer, n, k + lane);
            shallow[warp][lane] = sample_or_zero(middle, n, k - lag + lane);
            __syncwarp();
#pragma unroll  // a multiple of LAGS steps, so that the shifts below are only register renaming
            for (int step = 0; step < WARP; ++step) {
                const float b = deep[warp][step];
                const float from_below = __shfl_up_sync(WHOLE_WARP, window[LAGS - 1], 1);
                const float from_above = __shfl_down_sync(WHOLE_WARP, sums[0], 1);
#pragma unroll
                for (int r = LAGS - 1; r > 0; --r) window[r] = window[r - 1];
                window[0] = lane == 0 ? shallow[warp][step] : from_below;
#pragma unroll
                for (int r = 0; r < LAGS; ++r) {
                    const float next = fmaf(b, window[r], q[r]);
                    const float carried = r + 1 < LAGS ? sums[(r + 1) % LAGS] : lane + 1 < WARP ? from_above : 0.0f;
                    sums[r] = fmaf(b * weight[r], q[r] + next, carried);
                    q[r] = next;
                }
                if (lane == 0) finished[warp][step] = sums[0];
            }
            __syncwarp();
            if (k + lag + lane < n) out[k + lag + lane] += finished[warp][lane];
        }
    }
}
