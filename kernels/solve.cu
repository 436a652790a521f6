// Small symmetric systems by elimination on the upper triangle. One warp takes one system, its lanes along a row.
// The system sits in shared memory where it fits, and otherwise in `scratch`.

extern "C" __global__ void solve(const float* __restrict__ matrices, const float* __restrict__ sides,
                                 float* __restrict__ out, offset_t systems, int n, float pivot_floor,
                                 float* scratch, int floats) {
    extern __shared__ float space[];
    const int lane = threadIdx.x % WARP, pitch = (n + 1) | 1;  // odd, so that a column spreads over the banks
    const offset_t system = global_thread() / WARP;
    if (system >= systems) return;
    matrices += system * n * n, sides += system * n, out += system * n;
    float* a = room_of_block(space, scratch, floats) + threadIdx.x / WARP * n * pitch;

    for (int i = lane; i < n * n; i += WARP) a[i / n * pitch + i % n] = matrices[i];
    for (int i = lane; i < n; i += WARP) a[i * pitch + n] = sides[i];
    __syncwarp();
    for (int i = 0; i < n; ++i) {
        const float pivot = a[i * pitch + i];
        const float inverse = pivot > fmaxf(pivot_floor * matrices[i * n + i], 1e-30f) ? 1.0f / pivot : 0.0f;
        for (int r = i + 1; r < n; ++r) {
            const float factor = a[i * pitch + r] * inverse;
            for (int j = r + lane; j <= n; j += WARP) a[r * pitch + j] -= factor * a[i * pitch + j];
        }
        __syncwarp();
        if (lane == 0) a[i * pitch + i] = inverse;
    }
    __syncwarp();
    for (int i = n - 1; i >= 0; --i) {
        const float value = a[i * pitch + n] * a[i * pitch + i];
        for (int r = lane; r < i; r += WARP) a[r * pitch + n] -= a[r * pitch + i] * value;
        if (lane == 0) out[i] = value;
        __syncwarp();
    }
}
