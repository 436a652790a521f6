// The Levinson-type recursion for all Marchenko windows of one trace. One block takes one trace.
//
// A step updates the forward and backward solutions and u in one pass, and gathers the dot products that the next
// step and the three leads need, so it costs one barrier.
// The state and a copy of the response, padded so that no read needs a check, sit in shared memory where they fit,
// otherwise in `scratch`. Shared accesses bound the time: ten for each element of a step, and twelve a warp for the
// sums.

constexpr int LEADS = 3, SUMS = 8;  // two for the recursion, one for each lead, and padding to a power of two

extern "C" __global__ void __launch_bounds__(BLOCK, 6)
marchenko(const float* __restrict__ response, const float* __restrict__ data, const int* __restrict__ ends,
          float* __restrict__ out, int n, int period, int gap, int lead0, int lead1, int lead2,
          float least_transmission, float* scratch, int floats) {
    extern __shared__ float space[];
    __shared__ float4 partial[2][SUMS];  // a part from each of the block's four warps
    const int leads[LEADS] = {lead0, lead1, lead2};
    const offset_t trace = blockIdx.x;
    const int own = threadIdx.x, end = min(ends[trace % period], n), steps = end - gap - min(lead0, min(lead1, lead2));
    response += trace * n, data += trace * n, out += trace * n;
    for (int t = own; t < n; t += BLOCK) out[t] = 0.0f;
    if (steps < 1) return;
    float* forward = room_of_block(space, scratch, floats);
    float *backward = forward + steps, *u = backward + steps, *r = u + steps + gap;  // r starts at lag -gap
    for (int i = own; i < floats; i += BLOCK) {
        const int lag = i - 3 * steps - gap;
        forward[i] = lag > 0 && lag < n ? response[lag] : i == 0;
    }
    __syncthreads();

    auto total = [&](int turn, int which) {
        const float4 parts = partial[turn][which];
        return parts.x + parts.y + parts.z + parts.w;
    };
    float g = 0.0f, recorded = 0.0f, transmission = 1.0f;
    for (int m = 1; m <= steps; ++m) {
        transmission *= 1.0f - g * g;
        if (!(transmission > least_transmission)) g = __uint_as_float(0x7fc00000u);
        const float scale = 1.0f / (1.0f - g * g), source = recorded + sample_or_zero(data, n, gap + m - 1);
        float sums[SUMS] = {};
        for (int i = own; i < m; i += BLOCK) {
            const float f = forward[i], z = backward[steps - m + i], next = r[m - i];
            const float new_f = (f + g * z) * scale, new_z = (z + g * f) * scale, new_u = u[i] + source * new_z;
            forward[i] = new_f, backward[steps - m + i] = new_z, u[i] = new_u;
            sums[0] += next * new_f;
            sums[1] += next * new_u;
#pragma unroll
            for (int l = 0; l < LEADS; ++l) sums[2 + l] += r[m - 1 + leads[l] - i] * new_u;
        }
        const float sum = scattered_sum(sums);
        if (own % (WARP / SUMS) == 0) (&partial[m % 2][own % WARP / (WARP / SUMS)].x)[own / WARP] = sum;
        __syncthreads();
        g = total(m % 2, 0), recorded = total(m % 2, 1);
#pragma unroll
        for (int l = 0; l < LEADS; ++l) {
            const int t = m - 1 + gap + leads[l];
            if (own == 0 && t < end) out[t] += total(m % 2, 2 + l) / LEADS;
        }
    }
}
