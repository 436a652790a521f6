// The filters of small windows, as in gpuime/backends/steps/windows.py. The number of taps is a template's, so that the
// normal equations stay in registers. Only their upper triangle is stored, as (gathers, across, its entries, down).
// Loops over it have fixed bounds, or some compilers would not unroll them.

constexpr float TRIAL_DAMPING = 0.1f, LEAST_UNEXPLAINED = 0.15f, TINY = 1e-16f, PIVOT_FLOOR = 1e-6f;

// Among the products of K taps and the residual.
template <int K>
__device__ __forceinline__ constexpr int entry(int i, int j) { return i * (K + 1) - i * (i - 1) / 2 + j - i; }

template <int K>
constexpr int ENTRIES = (K + 1) * (K + 2) / 2;

struct Cells {
    offset_t gathers;
    int traces, n, cell_traces, cell_samples, across, down;
};

// `slices` neighbouring threads share a cell. The weights are made as they are needed, from what the L1 cache holds.
template <int K>
__device__ __forceinline__ void sums_of(const float* __restrict__ model, const float* __restrict__ data,
                                        const float* __restrict__ usable, const float* __restrict__ floor,
                                        float* __restrict__ out, Cells c, int step, int half, int slices) {
    const offset_t cell = global_thread() / slices, band = cell / c.down, gather = band / c.across;
    const int x0 = band % c.across * c.cell_traces, t0 = cell % c.down * c.cell_samples, slice = threadIdx.x % slices;
    const int height = min(c.cell_samples, c.n - t0);
    const int area = gather < c.gathers ? min(c.cell_traces, c.traces - x0) * height : 0;
    float sums[ENTRIES<K>] = {};
    for (int item = slice; item < area; item += slices) {
        const offset_t row = (gather * c.traces + x0 + item / height) * c.n;
        const int t = t0 + item % height;
        const float share = usable ? usable[row + t] : data[row + t] != 0.0f;
        float energy = 0.0f, columns[K + 1];
        for (int i = max(t - half, 0); i < min(t + half + 1, c.n); ++i)
            energy += (data[row + i] - model[row + i]) * (data[row + i] - model[row + i]);
        const float weight = share / (energy / (2 * half + 1) + floor[gather * c.n + t]);
#pragma unroll
        for (int k = 0; k < K; ++k) columns[k] = sample_or_zero(model + row, c.n, t - (k - K / 2) * step);
        columns[K] = data[row + t] - model[row + t];
#pragma unroll
        for (int i = 0; i <= K; ++i)
#pragma unroll
            for (int j = 0; j <= K; ++j)
                if (j >= i) sums[entry<K>(i, j)] += weight * columns[i] * columns[j];
    }
#pragma unroll
    for (int q = 0; q < ENTRIES<K>; ++q) {
        const float sum = warp_sum(sums[q], slices);
        if (area && q % slices == slice) out[(band * ENTRIES<K> + q) * c.down + cell % c.down] = sum;
    }
}

extern "C" __global__ void __launch_bounds__(BLOCK, 4)
window_sums(const float* __restrict__ model, const float* __restrict__ data, const float* __restrict__ usable,
            const float* __restrict__ floor, float* __restrict__ out, offset_t gathers, int traces, int n,
            int cell_traces, int cell_samples, int across, int down, int taps, int step, int half, int has_usable,
            int slices) {
    const Cells cells{gathers, traces, n, cell_traces, cell_samples, across, down};
    if (!has_usable) usable = nullptr;
    if (taps == 1) sums_of<1>(model, data, usable, floor, out, cells, step, half, slices);
    if (taps == 3) sums_of<3>(model, data, usable, floor, out, cells, step, half, slices);
    if (taps == 5) sums_of<5>(model, data, usable, floor, out, cells, step, half, slices);
}

// As solve.cu. Returns the size of the energy that the filter explains.
template <int K>
__device__ __forceinline__ float solved(const float (&products)[ENTRIES<K>], const float* __restrict__ damping,
                                        float share, float (&filter)[K]) {
    float a[ENTRIES<K>], least[K], explained = 0.0f;
#pragma unroll
    for (int i = 0; i < K; ++i) {
#pragma unroll
        for (int j = 0; j <= K; ++j)
            if (j >= i) a[entry<K>(i, j)] = products[entry<K>(i, j)] + (j < K ? share * damping[i * K + j] : 0.0f);
        least[i] = fmaxf(PIVOT_FLOOR * a[entry<K>(i, i)], 1e-30f);
    }
#pragma unroll
    for (int i = 0; i < K; ++i) {
        const float inverse = a[entry<K>(i, i)] > least[i] ? 1.0f / a[entry<K>(i, i)] : 0.0f;
        a[entry<K>(i, i)] = inverse;
#pragma unroll
        for (int r = 0; r < K; ++r)
#pragma unroll
            for (int j = 0; j <= K; ++j)
                if (r > i && j >= r) a[entry<K>(r, j)] -= a[entry<K>(i, r)] * inverse * a[entry<K>(i, j)];
    }
#pragma unroll
    for (int i = K - 1; i >= 0; --i) {
        float rest = a[entry<K>(i, K)];
#pragma unroll
        for (int j = 0; j < K; ++j)
            if (j > i) rest -= a[entry<K>(i, j)] * filter[j];
        filter[i] = rest * a[entry<K>(i, i)], explained += filter[i] * products[entry<K>(i, K)];
    }
    return fabsf(explained);
}

// One thread takes one window: the tapered sum of nine cells.
template <int K>
__device__ __forceinline__ void filter_of(const float* __restrict__ sums, const float* __restrict__ damping,
                                          float* __restrict__ out, int across, int down, float outlier) {
    const offset_t window = global_thread(), gather = window / down / (across + 1);
    const int band = window / down % (across + 1), depth = window % down;
    float products[ENTRIES<K>] = {}, filter[K];
    for (int b = max(band - 1, 0); b < min(band + 2, across); ++b)
        for (int d = max(depth - 1, 0); d < min(depth + 2, down); ++d) {
            const float taper = (b == band ? 0.5f : 0.25f) * (d == depth ? 0.5f : 0.25f);
#pragma unroll
            for (int q = 0; q < ENTRIES<K>; ++q)
                products[q] += taper * sums[((gather * across + b) * ENTRIES<K> + q) * down + d];
        }
    const float explained = solved<K>(products, damping, TRIAL_DAMPING, filter);
    const float left = fmaxf(1.0f - explained / (products[entry<K>(K, K)] + TINY), LEAST_UNEXPLAINED);
    solved<K>(products, damping, left * left, filter);
    const float excess = outlier != 0.0f ? explained / (products[entry<K>(K / 2, K / 2)] + TINY) / outlier : 0.0f;
#pragma unroll
    for (int k = 0; k < K; ++k) out[window * K + k] = filter[k] / (1.0f + excess * excess);
}

extern "C" __global__ void __launch_bounds__(BLOCK, 4)
window_filters(const float* __restrict__ sums, const float* __restrict__ damping, float* __restrict__ out,
               offset_t windows, int across, int down, int taps, float outlier) {
    if (global_thread() >= windows) return;
    if (taps == 1) filter_of<1>(sums, damping, out, across, down, outlier);
    if (taps == 3) filter_of<3>(sums, damping, out, across, down, outlier);
    if (taps == 5) filter_of<5>(sums, damping, out, across, down, outlier);
}
