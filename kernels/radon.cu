// The least-squares parabolic Radon transform. Its normal equations are Toeplitz, so no matrix is ever stored, and new
// offsets cost nothing. One thread takes one frequency of one gather. Neighbouring threads take neighbouring
// frequencies, so the spectra, and the three vectors of Levinson's recursion in `scratch`, are read coalesced.

constexpr int RADON_GROUP = 16;
constexpr int CHUNK = 8;  // moveouts whose sums stay in registers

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

extern "C" __global__ void __launch_bounds__(BLOCK, 4)
parabolic_radon(const float2* __restrict__ spectra, const float* __restrict__ squares, const float* __restrict__ turns,
                const int* __restrict__ counts, float2* __restrict__ out, float2* __restrict__ scratch, int fold, int n,
                int frequencies, int most, float damping, float pivot_floor) {
    const Place at = place_of_block(1, n);
    const int f = at.first + threadIdx.x;
    const float2 zero = make_float2(0.0f, 0.0f);
    if (f >= n) return;
    spectra += at.gather * fold * n + f, out += at.gather * fold * n + f, squares += at.gather * fold;
    if (f >= frequencies) {
        for (int x = 0; x < fold; ++x) out[(offset_t)x * n] = zero;
        return;
    }
    const int primaries = counts[f / RADON_GROUP * 2], count = counts[f / RADON_GROUP * 2 + 1];
    const float least = turns[f], step = turns[frequencies + f];
    scratch += at.gather * 3 * most * frequencies + f;
    auto column = [&](int m) -> float2& { return scratch[(offset_t)3 * m * frequencies]; };
    auto model = [&](int m) -> float2& { return scratch[(offset_t)(3 * m + 1) * frequencies]; };
    auto errors = [&](int m) -> float2& { return scratch[(offset_t)(3 * m + 2) * frequencies]; };

    for (int first = 0; first < count; first += CHUNK) {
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
#pragma unroll
        for (int i = 0; i < CHUNK; ++i)
            if (first + i < count) column(first + i) = lags[i], model(first + i) = stacks[i];
    }

    float power = column(0).x + damping * count;
    const float floor = pivot_floor * power;
    for (int m = 0; m < count; ++m) {
        float2 mismatch = zero, reached = zero;
        for (int i = 0; i < m; ++i) {
            const float2 lagged = column(m - i);
            mismatch = plus(mismatch, times(lagged, errors(i))), reached = plus(reached, times(lagged, model(i)));
        }
        float inverse = power > floor ? 1.0f / power : 0.0f;
        const float2 reflection = make_float2(-mismatch.x * inverse, -mismatch.y * inverse);
        power *= 1.0f - reflection.x * reflection.x - reflection.y * reflection.y;
        inverse = power > floor ? 1.0f / power : 0.0f;
        const float2 gain = make_float2((model(m).x - reached.x) * inverse, (model(m).y - reached.y) * inverse);
        errors(m) = make_float2(m == 0, 0.0f), model(m) = zero;
        for (int i = 0; i <= m / 2; ++i) {
            const float2 a = errors(i), b = errors(m - i), early = model(i), late = model(m - i);
            const float2 new_a = plus(a, times(reflection, conjugate(b))), new_b = plus(b, times(reflection, conjugate(a)));
            errors(i) = new_a, errors(m - i) = new_b;
            model(i) = plus(early, times(gain, conjugate(new_b))), model(m - i) = plus(late, times(gain, conjugate(new_a)));
        }
    }

    for (int x = 0; x < fold; ++x) {
        const float2 turn = phasor(-step * squares[x]);
        float2 sum = zero;
        for (int m = count - 1; m >= primaries; --m) sum = plus(times(sum, turn), model(m));  // Horner's rule
        out[(offset_t)x * n] = squares[x] < 0.0f ? zero : times(sum, phasor(-(least + primaries * step) * squares[x]));
    }
}
