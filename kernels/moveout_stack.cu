// A weighted sum of traces, each moved along hyperbolas to the output trace's offset.
// One thread makes one output sample; a block stays within one output trace, so its branches are uniform.

#include "moveout.cuh"

constexpr int MOST_TERMS = 64;

// One block takes one trace.
extern "C" __global__ void moveout_slowness(const float* __restrict__ slowness, const float* __restrict__ squares,
                                            float* out, int nodes, int n) {
    slowness_along(slowness + (offset_t)(blockIdx.x / nodes) * n, squares[blockIdx.x], out + (offset_t)blockIdx.x * n,
                   n);
}

extern "C" __global__ void moveout_stack(const float* __restrict__ traces, const int* __restrict__ rows,
                                         const float* __restrict__ weights, const float* __restrict__ shifts,
                                         const float* __restrict__ slowness, const float4* __restrict__ table,
                                         float* __restrict__ out, int nodes, int terms, int n, int slowness_gathers,
                                         int slowness_nodes) {
    const int tiles = (n + blockDim.x - 1) / blockDim.x;
    const int target = blockIdx.x / tiles, t = blockIdx.x % tiles * blockDim.x + threadIdx.x;
    if (t >= n) return;
    const offset_t own = (offset_t)(target / nodes % slowness_gathers) * slowness_nodes + target % slowness_nodes;
    const float s = slowness[own * n + t];
    float sum = 0.0f;
    for (offset_t k = (offset_t)target * terms; k < (offset_t)(target + 1) * terms; ++k)
        if (weights[k] != 0.0f) sum += weights[k] * moved(traces + (offset_t)rows[k] * n, n, t, shifts[k], s, table);
    out[(offset_t)target * n + t] = sum;
}

// The place of the first of `count` ascending values that is at least `wanted`.
__device__ __forceinline__ int first_from(const float* __restrict__ values, int count, float wanted) {
    int low = 0;
    while (low < count) {
        const int middle = (low + count) / 2;
        if (values[middle] < wanted) low = middle + 1; else count = middle;
    }
    return low;
}

// As above, but each block finds its own terms among the offsets, so the host builds no table of them.
extern "C" __global__ void __launch_bounds__(BLOCK)
regrid(const float* __restrict__ traces, const int* __restrict__ rows, const float* __restrict__ distances,
       const float* __restrict__ gains, const float* __restrict__ offsets, const float* __restrict__ slowness,
       const float4* __restrict__ table, float* __restrict__ out, int members, int nodes, int n, int slowness_gathers,
       int slowness_nodes, float least_reach, float extension, float close, float least_share) {
    const Place at = place_of_block(nodes, n);
    const int t = at.first + threadIdx.x;
    if (t >= n) return;
    const float *x = distances + at.gather * members, node = offsets[at.trace];
    rows += at.gather * members, gains += at.gather * members;
    const int count = first_from(x, members, __uint_as_float(0x7f800000u));
    float sum = 0.0f, total = 0.0f;
    if (count && node < x[count - 1] + extension) {
        const float s = slowness[(at.gather % slowness_gathers * slowness_nodes + at.trace % slowness_nodes) * n + t];
        const float centre = fminf(fmaxf(node, x[0]), x[count - 1]);
        const int after = first_from(x, count, centre - close);
        const float reach = fmaxf(x[after] - centre > close ? x[after] - x[max(after - 1, 0)] : 0.0f, least_reach);
        const int first = max(first_from(x, after, centre - reach), after - MOST_TERMS / 2);
        for (int k = first; k < min(after + MOST_TERMS / 2, count) && x[k] < centre + reach; ++k) {
            const float share = 1.0f - fabsf(x[k] - centre) / reach;
            if (share <= least_share) continue;
            const float shift = fabsf(x[k] - node) > close ? (x[k] - node) * (x[k] + node) : 0.0f;
            sum += share * gains[k] * moved(traces + (offset_t)rows[k] * n, n, t, shift, s, table), total += share;
        }
    }
    out[(at.gather * nodes + at.trace) * n + t] = total > 0.0f ? sum / total : 0.0f;
}
