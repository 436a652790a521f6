// Weighted normal equations of one cell of traces by samples per block (grid x).
//
// The block stages `chunk` rows of the design matrix, times the root of the weight, in shared memory. A thread stages
// a whole row, so it divides once and its reads are coalesced with its neighbours'. Then `slices` threads share each
// 4 x 4 tile of the upper triangle: two float4 loads for 16 multiply-adds. A short filter has few tiles, and gets more
// slices so that its blocks still fill a multiprocessor. Tiles that do not fit one block go to grid y. `pitch` is an
// odd number of float4, so that neighbouring rows fall in different banks.

extern "C" __global__ void __launch_bounds__(256)
normal_equations(const float* __restrict__ models, const float* __restrict__ data, const float* __restrict__ weights,
                 float* __restrict__ out, int count, int traces, int n, int first_lag, int lag_step, int taps,
                 int cell_traces, int cell_samples, int chunk, int pitch, int slices) {
    extern __shared__ float4 design[];
    const int size = count * taps + 1, quads = (size + 3) / 4;
    const int across = (traces + cell_traces - 1) / cell_traces, down = (n + cell_samples - 1) / cell_samples;
    const offset_t gather = blockIdx.x / (across * down);
    const int x0 = blockIdx.x / down % across * cell_traces, t0 = blockIdx.x % down * cell_samples;
    const int height = min(cell_samples, n - t0), length = min(cell_traces, traces - x0) * height;

    int left = 0, right = (blockIdx.y * blockDim.x + threadIdx.x) / slices;
    while (left < quads && right >= quads - left) right -= quads - left++;
    right += left;
    const bool has_tile = left < quads;
    float sums[4][4] = {};

    for (int done = 0; done < length; done += chunk) {
        const int rows = min(chunk, length - done);
        for (int row = threadIdx.x; row < rows; row += blockDim.x) {
            const int x = x0 + (done + row) / height, t = t0 + (done + row) % height;
            const offset_t here = (gather * traces + x) * n + t;
            const float root = sqrtf(weights[here]), datum = data[here];
            offset_t model = (gather * count * traces + x) * n;
            int tap = 0;
            for (int quad = 0; quad < quads; ++quad) {
                float values[4];
#pragma unroll
                for (int i = 0; i < 4; ++i) {
                    const int column = 4 * quad + i, delayed = t - first_lag - tap * lag_step;
                    values[i] = column < size - 1 ? sample_or_zero(models + model, n, delayed) : datum * (column < size);
                    if (++tap == taps) tap = 0, model += (offset_t)traces * n;
                }
                design[row * pitch + quad] =
                    make_float4(root * values[0], root * values[1], root * values[2], root * values[3]);
            }
        }
        __syncthreads();
        for (int row = threadIdx.x % slices; has_tile && row < rows; row += slices) {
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
        const float sum = warp_sum(sums[place / 4][place % 4], slices);
        const int i = 4 * left + place / 4, j = 4 * right + place % 4;
        if (has_tile && threadIdx.x % slices == place % slices && i <= j && j < size)
            out[i * size + j] = out[j * size + i] = sum;
    }
}
