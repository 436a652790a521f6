// A weighted sum of traces, each moved along hyperbolas to the output trace's offset.
// One thread makes one output sample; a block stays within one output trace, so its branches are uniform.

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
    for (offset_t k = (offset_t)target * terms; k < (offset_t)(target + 1) * terms; ++k) {
        const float weight = weights[k], shift = shifts[k];
        if (weight == 0.0f) continue;
        const float* trace = traces + (offset_t)rows[k] * n;
        const float squared = (float)t * (float)t + shift * s;
        if (shift == 0.0f)
            sum += weight * trace[t];
        else if (squared >= 0.0f)
            sum += weight * interpolate(trace, n, sqrtf(squared), table);
    }
    out[(offset_t)target * n + t] = sum;
}
