// The Levinson-type recursion for all Marchenko windows of one trace. One block takes one trace.
//
// A step updates the forward and backward solutions and u in one pass, and gathers the dot products that the next
// step and the three leads need, so it costs one barrier.
// The state sits in shared memory where it fits, otherwise in `scratch`.

constexpr int LEADS = 3;

extern "C" __global__ void __launch_bounds__(BLOCK, 4)
marchenko(const float* __restrict__ r, const float* __restrict__ data, float* __restrict__ out, float* scratch, int n,
          int gap, int lead0, int lead1, int lead2, int in_shared, float least_transmission) {
    extern __shared__ float space[];
    __shared__ float partial[2][BLOCK / WARP][2 + LEADS];
    const int leads[LEADS] = {lead0, lead1, lead2};
    const int own = threadIdx.x, steps = n - gap - min(lead0, min(lead1, lead2));
    const offset_t trace = blockIdx.x;
    r += trace * n + 1, data += trace * n, out += trace * n;  // r now starts at lag 1
    for (int t = own; t < n; t += BLOCK) out[t] = 0.0f;
    if (steps < 1) return;
    float* forward = in_shared ? space : scratch + trace * 3 * steps;
    float *backward = forward + steps, *u = backward + steps;
    for (int i = own; i < 3 * steps; i += BLOCK) forward[i] = i == 0;
    __syncthreads();

    float g = 0.0f, recorded = 0.0f, transmission = 1.0f;
    for (int m = 1; m <= steps; ++m) {
        transmission *= 1.0f - g * g;
        if (!(transmission > least_transmission)) g = __uint_as_float(0x7fc00000u);
        const float scale = 1.0f / (1.0f - g * g), source = recorded + sample_or_zero(data, n, gap + m - 1);
        float sums[2 + LEADS] = {};
        for (int i = own; i < m; i += BLOCK) {
            const float f = forward[i], z = backward[steps - m + i];
            const float new_f = (f + g * z) * scale, new_z = (z + g * f) * scale, new_u = u[i] + source * new_z;
            forward[i] = new_f, backward[steps - m + i] = new_z, u[i] = new_u;
            const float next = sample_or_zero(r, n - 1, m - 1 - i);
            sums[0] += next * new_f;
            sums[1] += next * new_u;
#pragma unroll
            for (int l = 0; l < LEADS; ++l) sums[2 + l] += sample_or_zero(r, n - 1, m - 2 + leads[l] - i) * new_u;
        }
        block_sums(sums, partial, m % 2);
        g = sums[0], recorded = sums[1];
#pragma unroll
        for (int l = 0; l < LEADS; ++l) {
            const int t = m - 1 + gap + leads[l];
            if (own == 0 && t < n) out[t] += sums[2 + l] / LEADS;
        }
    }
}
