// The least-squares parabolic Radon transform. Its normal equations are Toeplitz, so no matrix is ever stored, and new
// offsets cost nothing. The sums over traces and over moveouts give neighbouring threads neighbouring frequencies, so
// that the spectra are read coalesced. Between them, a warp solves each frequency.
//
// `systems` (gathers, most, 2, frequencies) holds the first column of each, and its right-hand side, then its solution.

constexpr int RADON_GROUP = 16;
constexpr int CHUNK = 8;  // moveouts whose sums stay in registers
extern __shared__ float2 space[];

__device__ __forceinline__ float2 plus(float2 a, float2 b) { return make_float2(a.x + b.x, a.y + b.y); }
__device__ __forceinline__ float2 conjugate(float2 a) { return make_float2(a.x, -a.y); }

__device__ __forceinline__ float2 times(float2 a, float2 b) {
    return make_float2(a.x * b.x - a.y * b.y, a.x * b.y + a.y * b.x);
}

__device__ __forceinline__ float2 phasor(float turns) {
    float sine, cosine;
    sincospif(2.0f * turns, &sine, &cosine);
    return make_float2(cosine, sine);
}

// A thread takes CHUNK moveouts of one frequency.
extern "C" __global__ void __launch_bounds__(BLOCK, 4) radon_equations(
    const float2* __restrict__ spectra, const float* __restrict__ squares, const float* __restrict__ turns,
    const int* __restrict__ counts, float2* __restrict__ systems, int fold, int n, int frequencies, int most) {
    const Place at = place_of_block((most + CHUNK - 1) / CHUNK, frequencies);
    const int f = at.first + threadIdx.x, first = at.trace * CHUNK;
    if (f >= frequencies || first >= counts[f / RADON_GROUP * 2 + 1]) return;
    spectra += at.gather * fold * n + f, squares += at.gather * fold;
    const float least = turns[f], step = turns[frequencies + f];
    float2 lags[CHUNK] = {}, stacks[CHUNK] = {};
    for (int x = 0; x < fold; ++x) {
        if (squares[x] < 0.0f) continue;
        const float2 turn = phasor(step * squares[x]);
        float2 lagged = phasor(first * step * squares[x]);
        float2 stacked = times(times(spectra[(offset_t)x * n], phasor(least * squares[x])), lagged);
#pragma unroll
        for (int i = 0; i < CHUNK; ++i) {
            lags[i] = plus(lags[i], lagged), stacks[i] = plus(stacks[i], stacked);
            lagged = times(lagged, turn), stacked = times(stacked, turn);
        }
    }
    systems += (at.gather * most + first) * 2 * frequencies + f;
#pragma unroll
    for (int i = 0; i < CHUNK; ++i)
        if (first + i < most) systems[2 * i * frequencies] = lags[i], systems[(2 * i + 1) * frequencies] = stacks[i];
}

// Levinson's recursion. The block's room holds three vectors for each warp.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
radon_solve(float2* __restrict__ systems, const int* __restrict__ counts, offset_t gathers, int frequencies, int most,
            float damping, float pivot_floor, float* scratch, int floats) {
    const offset_t gather = global_thread() / WARP / frequencies;
    if (gather >= gathers) return;
    const int f = global_thread() / WARP % frequencies, count = counts[f / RADON_GROUP * 2 + 1],
              lane = threadIdx.x % WARP;
    float2* column = reinterpret_cast<float2*>(room_of_block(reinterpret_cast<float*>(space), scratch, floats));
    column += threadIdx.x / WARP * 3 * most, systems += gather * most * 2 * frequencies + f;
    float2 *model = column + most, *errors = model + most;
    for (int m = lane; m < count; m += WARP) {
        column[m] = systems[(offset_t)2 * m * frequencies];
        model[m] = make_float2(0.0f, 0.0f), errors[m] = make_float2(m == 0, 0.0f);
    }
    __syncwarp();
    float power = column[0].x + damping * count;
    const float floor = pivot_floor * power;
    for (int m = 0; m < count; ++m) {
        float2 mismatch = make_float2(0.0f, 0.0f), reached = mismatch;
        for (int i = lane; i < m; i += WARP)
            mismatch = plus(mismatch, times(column[m - i], errors[i])),
            reached = plus(reached, times(column[m - i], model[i]));
        float inverse = power > floor ? 1.0f / power : 0.0f;
        const float2 reflection = make_float2(-warp_sum(mismatch.x) * inverse, -warp_sum(mismatch.y) * inverse);
        power *= 1.0f - reflection.x * reflection.x - reflection.y * reflection.y;
        inverse = power > floor ? 1.0f / power : 0.0f;
        const float2 side = systems[(offset_t)(2 * m + 1) * frequencies];
        const float2 gain =
            make_float2((side.x - warp_sum(reached.x)) * inverse, (side.y - warp_sum(reached.y)) * inverse);
        __syncwarp();
        for (int i = lane; i <= m / 2; i += WARP) {
            const float2 a = errors[i], b = errors[m - i], early = model[i], late = model[m - i];
            const float2 new_a = plus(a, times(reflection, conjugate(b))),
                         new_b = plus(b, times(reflection, conjugate(a)));
            errors[i] = new_a, errors[m - i] = new_b;
            model[i] = plus(early, times(gain, conjugate(new_b))),
            model[m - i] = plus(late, times(gain, conjugate(new_a)));
        }
        __syncwarp();
    }
    for (int m = lane; m < count; m += WARP) systems[(offset_t)(2 * m + 1) * frequencies] = model[m];
}

// A thread takes one frequency of one trace, by Horner's rule.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
radon_multiples(const float2* __restrict__ systems, const float* __restrict__ squares, const float* __restrict__ turns,
                const int* __restrict__ counts, float2* __restrict__ out, int fold, int n, int frequencies, int most) {
    const Place at = place_of_block(fold, n);
    const int f = at.first + threadIdx.x;
    if (f >= n) return;
    const float square = squares[at.gather * fold + at.trace];
    float2 sum = make_float2(0.0f, 0.0f);
    if (f < frequencies && square >= 0.0f) {
        const int primaries = counts[f / RADON_GROUP * 2], count = counts[f / RADON_GROUP * 2 + 1];
        const float least = turns[f], step = turns[frequencies + f];
        const float2 turn = phasor(-step * square), *model = systems + (at.gather * most * 2 + 1) * frequencies + f;
        for (int m = count - 1; m >= primaries; --m) sum = plus(times(sum, turn), model[(offset_t)2 * m * frequencies]);
        sum = times(sum, phasor(-(least + primaries * step) * square));
    }
    out[(at.gather * fold + at.trace) * n + f] = sum;
}
