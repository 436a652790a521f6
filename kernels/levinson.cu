// Symmetric Toeplitz systems. One warp takes one system, its lanes along the unknowns. The solution and the
// prediction-error filter are short, and stay in the L1 cache.

extern "C" __global__ void __launch_bounds__(BLOCK)
levinson(const float* __restrict__ columns, const float* __restrict__ sides, float* out, float* errors,
         offset_t systems, int n, float pivot_floor) {
    const int lane = threadIdx.x % WARP;
    const offset_t system = global_thread() / WARP;
    if (system >= systems) return;
    columns += system * n, sides += system * n, out += system * n, errors += system * n;
    for (int i = lane; i < n; i += WARP) out[i] = 0.0f, errors[i] = i == 0;
    float power = columns[0];
    const float least = fmaxf(pivot_floor * power, 1e-30f);
    for (int m = 0; m < n; ++m) {
        __syncwarp();
        float mismatch = 0.0f, reached = 0.0f;
        for (int i = lane; i < m; i += WARP) mismatch += columns[m - i] * errors[i], reached += columns[m - i] * out[i];
        mismatch = warp_sum(mismatch), reached = warp_sum(reached);
        __syncwarp();
        const float reflection = power > least ? mismatch / power : 0.0f;
        power *= 1.0f - reflection * reflection;
        const float gain = power > least ? (sides[m] - reached) / power : 0.0f;
        for (int i = lane; 2 * i <= m; i += WARP) {  // a lane takes an element and its mirror image
            const float a = errors[i] - reflection * errors[m - i], b = errors[m - i] - reflection * errors[i];
            errors[i] = a, errors[m - i] = b, out[i] += gain * b;
            if (2 * i < m) out[m - i] += gain * a;
        }
    }
}
