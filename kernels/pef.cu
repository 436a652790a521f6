// Prediction-error filters over shuffled offsets. The cube is never built: `neighbours` names the traces under the
// stencil, and threads run along time, so every read is coalesced.

constexpr int PEF_TAPS = 20;

// One block takes one band of traces and walks down its subcubes, carrying the filter with it. A thread keeps the
// stencil's samples and its share of the gradient in registers.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
pef_estimate(const float* __restrict__ traces, const int* __restrict__ neighbours, float* __restrict__ out, int count,
             int n, int orders, int across, int down, int cell_traces, int cell_samples, int steps,
             float relative_damping, float silence) {
    __shared__ float taps[PEF_TAPS], direction[PEF_TAPS];
    __shared__ float partial[2][BLOCK / WARP][PEF_TAPS + 1], partial_change[2][BLOCK / WARP][1];
    const int own = threadIdx.x, start = blockIdx.x % across * cell_traces - cell_traces / 2;
    const int first_trace = max(start, 0), rows = max(min(start + 2 * cell_traces, count) - first_trace, 0) * orders;
    const offset_t gather = blockIdx.x / across;
    traces += gather * count * n, out += (offset_t)blockIdx.x * down * PEF_TAPS;
    neighbours += (gather * count + first_trace) * orders * PEF_TAPS;
    if (own < PEF_TAPS) taps[own] = direction[own] = 0.0f;
    __syncthreads();

    for (int window = 0; window < down; ++window) {
        const int top = window * cell_samples - cell_samples / 2, first = max(top, 0);
        const int length = min(top + 2 * cell_samples, n) - first;
        auto sample = [&](int point, int tap) {
            const int trace = neighbours[point / length * PEF_TAPS + tap];
            return trace < 0 ? 0.0f : traces[(offset_t)trace * n + first + point % length];
        };
        float before = 1.0f;
        for (int step = 0; step < (window ? steps : PEF_TAPS); ++step) {
            float sums[PEF_TAPS + 1] = {};  // the gradient, then the energy
            for (int point = own; point < rows * length; point += BLOCK) {
                const float target = traces[(offset_t)(first_trace + point / length / orders) * n + first + point % length];
                float around[PEF_TAPS], residual = target;
#pragma unroll
                for (int i = 0; i < PEF_TAPS; ++i) around[i] = sample(point, i), residual -= taps[i] * around[i];
#pragma unroll
                for (int i = 0; i < PEF_TAPS; ++i) sums[i] += residual * around[i];
                sums[PEF_TAPS] += target * target;
            }
            block_sums(sums, partial, 0);
            const float damping = relative_damping * sums[PEF_TAPS] + silence;
            float size = 1e-20f, slope = 0.0f, norm = 1e-20f, mine = 0.0f;
#pragma unroll
            for (int i = 0; i < PEF_TAPS; ++i) sums[i] = sums[i] / damping - taps[i], size += sums[i] * sums[i];
#pragma unroll
            for (int i = 0; i < PEF_TAPS; ++i) {
                const float next = sums[i] + (step ? size / before * direction[i] : 0.0f);
                slope += sums[i] * next, norm += next * next;
                if (i == own) mine = next;
            }
            before = size;
            __syncthreads();
            if (own < PEF_TAPS) direction[own] = mine;
            __syncthreads();
            float change[1] = {};
            for (int point = own; point < rows * length; point += BLOCK) {
                float value = 0.0f;
#pragma unroll
                for (int i = 0; i < PEF_TAPS; ++i) value += direction[i] * sample(point, i);
                change[0] += value * value;
            }
            block_sums(change, partial_change, 0);
            if (own < PEF_TAPS) taps[own] += mine * slope / (change[0] / damping + norm);
            __syncthreads();
        }
        if (own < PEF_TAPS) out[window * PEF_TAPS + own] = taps[own];
    }
}

// A block makes BLOCK samples of one trace. The orders share a coefficient, so they are summed before it is applied.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
pef_convolve(const float* __restrict__ traces, const int* __restrict__ neighbours, const float* __restrict__ filters,
             float* __restrict__ out, int count, int n, int orders, int across, int down, int cell_traces,
             int cell_samples) {
    const Place at = place_of_block(count, n);
    const int t = at.first + threadIdx.x;
    if (t >= n) return;
    const Blend blend(filters, at, across, down, PEF_TAPS, cell_traces, cell_samples);
    traces += at.gather * count * n + t, neighbours += (at.gather * count + at.trace) * orders * PEF_TAPS;
    float value = 0.0f;
    for (int tap = 0; tap < PEF_TAPS; ++tap) {
        float sum = 0.0f;
        for (int order = 0; order < orders; ++order) {
            const int trace = neighbours[order * PEF_TAPS + tap];
            if (trace >= 0) sum += traces[(offset_t)trace * n];
        }
        value += blend(tap) * sum;
    }
    out[(at.gather * count + at.trace) * n + t] = value / orders;
}
