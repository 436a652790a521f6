// Prediction-error filters over shuffled offsets. The cube is never built: `neighbours` names the traces under the
// stencil, and threads run along time, so every read is coalesced.

constexpr int PEF_TAPS = 20;

// One block takes one band of traces and walks down its subcubes, carrying the filter with it. Each sample of a window
// is read by some 240 stencils, so the window is staged in shared memory, or in `scratch` where it does not fit. Its
// first row is zero, for absent neighbours. A thread keeps two samples of each tap, and its share of the gradient, in
// registers: one look-up and one load serve four multiply-adds.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
pef_estimate(const float* __restrict__ traces, const int* __restrict__ neighbours, float* __restrict__ out,
             int count, int n, int orders, int across, int down, int cell_traces, int cell_samples, int steps,
             float relative_damping, float silence, float* scratch, int floats) {
    extern __shared__ float2 space[];
    __shared__ float taps[PEF_TAPS], direction[PEF_TAPS], partial[BLOCK / WARP][WARP], partial_change[2][BLOCK / WARP][1];
    const int own = threadIdx.x, start = blockIdx.x % across * cell_traces - cell_traces / 2;
    const int first_trace = max(start, 0), rows = max(min(start + 2 * cell_traces, count) - first_trace, 0) * orders;
    const int pairs = cell_samples;  // of samples in a window
    const offset_t gather = blockIdx.x / across;
    float2* tile = reinterpret_cast<float2*>(room_of_block(reinterpret_cast<float*>(space), scratch, floats));
    traces += gather * count * n, out += (offset_t)blockIdx.x * down * PEF_TAPS;
    neighbours += (gather * count + first_trace) * orders * PEF_TAPS;
    if (own < PEF_TAPS) taps[own] = direction[own] = 0.0f;
    for (int i = own; i < pairs; i += BLOCK) tile[i] = make_float2(0.0f, 0.0f);

    for (int window = 0; window < down; ++window) {
        const int top = window * cell_samples - cell_samples / 2;
        for (int i = own; i < count * pairs; i += BLOCK) {
            const float* trace = traces + (offset_t)(i / pairs) * n;
            const int t = top + 2 * (i % pairs);
            tile[pairs + i] = make_float2(sample_or_zero(trace, n, t), sample_or_zero(trace, n, t + 1));
        }
        __syncthreads();
        float before = 1.0f;
        for (int step = 0; step < (window ? steps : PEF_TAPS); ++step) {
            float sums[WARP] = {};  // the gradient, then the energy
            for (int point = own; point < rows * pairs; point += BLOCK) {
                const int* stencil = neighbours + point / pairs * PEF_TAPS;
                const float2* column = tile + pairs + point % pairs;
                const float2 target = column[(first_trace + point / pairs / orders) * pairs];
                float2 around[PEF_TAPS], residual = target;
#pragma unroll
                for (int i = 0; i < PEF_TAPS; ++i) {
                    around[i] = column[stencil[i] * pairs];
                    residual.x -= taps[i] * around[i].x, residual.y -= taps[i] * around[i].y;
                }
#pragma unroll
                for (int i = 0; i < PEF_TAPS; ++i) sums[i] += residual.x * around[i].x + residual.y * around[i].y;
                sums[PEF_TAPS] += target.x * target.x + target.y * target.y;
            }
            partial[own / WARP][own % WARP] = scattered_sum(sums);
            __syncthreads();
#pragma unroll
            for (int i = 0; i <= PEF_TAPS; ++i) sums[i] = partial[0][i] + partial[1][i] + partial[2][i] + partial[3][i];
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
            for (int point = own; point < rows * pairs; point += BLOCK) {
                const int* stencil = neighbours + point / pairs * PEF_TAPS;
                const float2* column = tile + pairs + point % pairs;
                float2 value = make_float2(0.0f, 0.0f);
#pragma unroll
                for (int i = 0; i < PEF_TAPS; ++i) {
                    const float2 sample = column[stencil[i] * pairs];
                    value.x += direction[i] * sample.x, value.y += direction[i] * sample.y;
                }
                change[0] += value.x * value.x + value.y * value.y;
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
