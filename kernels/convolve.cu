// Filter application. A block makes BLOCK samples of one trace, one a thread. It stages the stretch of each model
// that the taps reach in shared memory, in several passes where the filter is longer than REACH.

constexpr int REACH = 384;

// `coefficient(c)` gives this thread's coefficient for column c = model * taps + tap.
template <class Coefficient>
__device__ __forceinline__ void filter_tile(const float* __restrict__ models, const float* __restrict__ profile,
                                            float* __restrict__ out, Place at, int count, int traces, int n,
                                            int first_lag, int lag_step, int taps, Coefficient coefficient) {
    __shared__ float stretch[BLOCK + REACH];
    const int per_pass = REACH / lag_step + 1, own = threadIdx.x;
    float sum = 0.0f;
    for (int m = 0; m < count; ++m) {
        const float* model = models + ((at.gather * count + m) * traces + at.trace) * n;
        for (int tap = 0; tap < taps; tap += per_pass) {
            const int now = min(per_pass, taps - tap), back = (now - 1) * lag_step;
            const int start = at.first - first_lag - tap * lag_step - back;
            for (int i = own; i < BLOCK + back; i += BLOCK) stretch[i] = sample_or_zero(model, n, start + i);
            __syncthreads();
            for (int i = 0; i < now; ++i) sum += coefficient(m * taps + tap + i) * stretch[own + back - i * lag_step];
            __syncthreads();
        }
    }
    const int t = at.first + own;
    if (t < n) out[(at.gather * traces + at.trace) * n + t] = profile ? sum * profile[t] : sum;
}

extern "C" __global__ void __launch_bounds__(BLOCK, 4)
convolve(const float* __restrict__ models, const float* __restrict__ filters, float* __restrict__ out, int count,
         int traces, int n, int first_lag, int lag_step, int taps, int filter_traces, const float* __restrict__ profile,
         int has_profile) {
    const Place at = place_of_block(traces, n);
    const float* filter = filters + (at.gather * filter_traces + at.trace % filter_traces) * count * taps;
    auto coefficient = [=](int c) { return filter[c]; };
    filter_tile(models, has_profile ? profile : nullptr, out, at, count, traces, n, first_lag, lag_step, taps,
                coefficient);
}

extern "C" __global__ void __launch_bounds__(BLOCK, 4)
convolve_windows(const float* __restrict__ models, const float* __restrict__ filters, float* __restrict__ out,
                 int count, int traces, int n, int first_lag, int lag_step, int taps, int across, int down,
                 int cell_traces, int cell_samples) {
    const Place at = place_of_block(traces, n);
    const Blend blend(filters, at, across, down, count * taps, cell_traces, cell_samples);
    filter_tile(models, nullptr, out, at, count, traces, n, first_lag, lag_step, taps, blend);
}
