// Weighted normal equations of one cell of traces by samples per block (grid x).
//
// The block stages `chunk` rows of the design matrix, times the root of the weight, in shared memory. Eight
// threads share each 4 x 4 tile of the upper triangle and take every eighth row: two float4 loads for 16
// multiply-adds. Tiles that do not fit one block go to grid y. `pitch` is an odd number of float4, so the eight
// rows fall in different banks.

constexpr int SLICES = 8;

extern "C" __global__ void __launch_bounds__(256)
normal_equations(const float* __restrict__ models, const float* __restrict__ data, const float* __restrict__ weights,
                 float* __restrict__ out, int count, int traces, int n, int first_lag, int lag_step, int taps,
                 int cell_traces, int cell_samples, int chunk, int pitch) {
    extern __shared__ float4 design[];
    const int size = count * taps + 1, quads = (size + 3) / 4;
    const int across = (traces + cell_traces - 1) / cell_traces, down = (n + cell_samples - 1) / cell_samples;
    const offset_t gather = blockIdx.x / (across * down);
    const int x0 = blockIdx.x / down % across * cell_traces, t0 = blockIdx.x % down * cell_samples;
    const int height = min(cell_samples, n - t0), length = min(cell_traces, traces - x0) * height;

    int left = 0, right = (blockIdx.y * blockDim.x + threadIdx.x) / SLICES;
    while (left < quads && right >= quads - left) right -= quads - left++;
    right += left;
    const bool has_tile = left < quads;
    float sums[4][4] = {};

    for (int done = 0; done < length; done += chunk) {
        const int rows = min(chunk, length - done);
        // Neighbouring threads take neighbouring samples of the same four columns.
        for (int item = threadIdx.x; item < rows * quads; item += blockDim.x) {
            const int row = item % rows, quad = item / rows;
            const int x = x0 + (done + row) / height, t = t0 + (done + row) % height;
            const offset_t here = (gather * traces + x) * n + t;
            const float root = sqrtf(weights[here]);
            float values[4];
#pragma unroll
            for (int i = 0; i < 4; ++i) {
                const int column = 4 * quad + i;
                values[i] = column == size - 1 ? data[here] : 0.0f;
                if (column < size - 1) {
                    const float* model = models + ((gather * count + column / taps) * traces + x) * n;
                    values[i] = sample_or_zero(model, n, t - first_lag - column % taps * lag_step);
                }
            }
            design[row * pitch + quad] =
                make_float4(root * values[0], root * values[1], root * values[2], root * values[3]);
        }
        __syncthreads();
        for (int row = threadIdx.x % SLICES; has_tile && row < rows; row += SLICES) {
            const float4 u = design[row * pitch + left], v = design[row * pitch + right];
            const float a[4] = {u.x, u.y, u.z, u.w}, b[4] = {v.x, v.y, v.z, v.w};
#pragma unroll
            for (int i = 0; i < 16; ++i) sums[i / 4][i % 4] += a[i / 4] * b[i % 4];
        }
        __syncthreads();
    }

    out += (offset_t)blockIdx.x * size * size;
#pragma unroll
    for (int place = 0; place < 16; ++place) {
        const float sum = warp_sum(sums[place / 4][place % 4], SLICES);
        const int i = 4 * left + place / 4, j = 4 * right + place % 4;
        if (has_tile && threadIdx.x % SLICES == place % SLICES && i <= j && j < size)
            out[i * size + j] = out[j * size + i] = sum;
    }
}
