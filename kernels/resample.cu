// Rows at tabled positions. One thread makes one output sample; a block stays within one row.

extern "C" __global__ void resample(const float* __restrict__ rows, const float* __restrict__ positions,
                                    const float4* __restrict__ table, float* __restrict__ out, int n, int m,
                                    int position_rows, int repeat) {
    const int tiles = (m + blockDim.x - 1) / blockDim.x;
    const int row = blockIdx.x / tiles, i = blockIdx.x % tiles * blockDim.x + threadIdx.x;
    if (i >= m) return;
    const float position = positions[(offset_t)(row / repeat % position_rows) * m + i];
    out[(offset_t)row * m + i] = interpolate(rows + (offset_t)row * n, n, position, table);
}
