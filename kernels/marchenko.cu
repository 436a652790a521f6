// The Levinson-type recursion for all Marchenko windows of one trace. One block takes one trace.
//
// A step updates the forward and backward solutions and u in one pass, and gathers the three dot products that the
// next step needs, so it costs one barrier. The state sits in shared memory where it fits, otherwise in `scratch`.

extern "C" __global__ void __launch_bounds__(BLOCK, 4)
marchenko(const float* __restrict__ r, const float* __restrict__ data, float* __restrict__ out, float* scratch, int n,
          int gap, int lead, int in_shared, float least_transmission) {
    extern __shared__ float space[];
    __shared__ float partial[2][BLOCK / WARP][3];
    const int own = threadIdx.x, steps = n - gap - lead;
    const offset_t trace = blockIdx.x;
    r += trace * n + 1, data += trace * n, out += trace * n;  // r now starts at lag 1
    for (int t = own; t < min(gap + lead, n); t += BLOCK) out[t] = 0.0f;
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
        float sums[3] = {};
        for (int i = own; i < m; i += BLOCK) {
            const float f = forward[i], z = backward[steps - m + i];
            const float new_f = (f + g * z) * scale, new_z = (z + g * f) * scale, new_u = u[i] + source * new_z;
            forward[i] = new_f, backward[steps - m + i] = new_z, u[i] = new_u;
            const float next = sample_or_zero(r, n - 1, m - 1 - i);
            sums[0] += next * new_f;
            sums[1] += next * new_u;
            sums[2] += sample_or_zero(r, n - 1, m - 2 + lead - i) * new_u;
        }
        block_sums(sums, partial, m % 2);
        g = sums[0], recorded = sums[1];
        if (own == 0) out[m - 1 + gap + lead] = sums[2];
    }
}
