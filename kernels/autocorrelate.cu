// A block makes BLOCK lags of one row, one a thread, from stretches of the row staged in shared memory.

extern "C" __global__ void __launch_bounds__(BLOCK)
autocorrelate(const float* __restrict__ rows, float* __restrict__ out, int n, int first, int count) {
    __shared__ float early[BLOCK], late[2 * BLOCK];
    const Place at = place_of_block(1, count);
    const int own = threadIdx.x, lag = first + at.first;
    rows += at.gather * n;
    float sum = 0.0f;
    for (int t = 0; t + lag < n; t += BLOCK) {
        early[own] = sample_or_zero(rows, n, t + own);
        for (int i = own; i < 2 * BLOCK; i += BLOCK) late[i] = sample_or_zero(rows, n, t + lag + i);
        __syncthreads();
#pragma unroll 16
        for (int i = 0; i < BLOCK; ++i) sum += early[i] * late[i + own];
        __syncthreads();
    }
    if (at.first + own < count) out[at.gather * count + at.first + own] = sum;
}
