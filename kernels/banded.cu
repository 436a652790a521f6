// A banded matrix along time. One thread makes one output sample of ROWS rows, and so reads each weight once for all.

constexpr int ROWS = 4;

extern "C" __global__ void __launch_bounds__(BLOCK)
banded(const float* __restrict__ rows, const int* __restrict__ places, const float* __restrict__ weights,
       float* __restrict__ out, offset_t count, int n, int m, int taps) {
    const Place at = place_of_block(1, m);
    const int j = at.first + threadIdx.x;
    if (j >= m) return;
    const offset_t top = at.gather * ROWS;
    const int first = places[2 * j], before = places[2 * j + 1];
    rows += top * n;
    float sums[ROWS] = {};
    for (int k = 0; k < taps; ++k) {
        const float weight = weights[(offset_t)j * taps + k];
#pragma unroll
        for (int r = 0; r < ROWS; ++r)
            if (top + r < count) sums[r] += weight * rows[(offset_t)r * n + first + k];
    }
#pragma unroll
    for (int r = 0; r < ROWS; ++r) {
        if (top + r >= count) break;
        const float* around = rows + (offset_t)r * n + before;
        out[(top + r) * m + j] = around[0] != 0.0f || around[1] != 0.0f ? sums[r] : 0.0f;
    }
}
