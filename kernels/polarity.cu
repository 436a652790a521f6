// The screen's vote on polarity, as in gpuime/backends/steps/polarity.py. Rows are in the order of the neighbourhood.

#include "faults.cuh"
#include "moveout.cuh"

constexpr int PARTNERS = 4, ROUNDS = 4, AROUND = 5, NEIGHBOURS = 4;
constexpr float STRETCH = 1.5f, REVERSED = -0.6f, COHERENT = 0.3f, SOFT_CLIP = 0.1f, CROWDED = 0.4f;
constexpr int RUN = 8;  // traces of a block. It flattens the PARTNERS before them again, so no flat trace leaves it
constexpr int HELD = PARTNERS + 1;
extern __shared__ float space[];

// `products` (gathers, HELD, fold) gets each flattened trace's product with those before it. The room holds HELD flat
// traces, of which each thread reads only its own samples; and with ground roll one more row, outside its fan.
extern "C" __global__ void __launch_bounds__(BLOCK, 4) polarity_products(
    const float* __restrict__ traces, const int* __restrict__ faults, const int* __restrict__ order,
    const int* __restrict__ counts, const float* __restrict__ distances, const float* __restrict__ slowness,
    const float4* __restrict__ table, float* __restrict__ products, int fold, int n, float per_sample, float first_edge,
    float last_edge, float before, float after, float* scratch, int floats) {
    __shared__ float of_energy[2][BLOCK / WARP][1], of_sums[2][BLOCK / WARP][HELD];
    const int runs = (fold + RUN - 1) / RUN, first = blockIdx.x % runs * RUN;
    const offset_t gather = blockIdx.x / runs;
    float *flats = room_of_block(space, scratch, floats), *outside = flats + HELD * n;
    for (int rank = max(first - PARTNERS, 0); rank < min(first + RUN, fold); ++rank) {
        const offset_t row = gather * fold + order[gather * fold + rank];
        const bool votes = rank < counts[gather] && !(faults[row] & IS_BAD), has_fan = before != 0.0f;
        const float distance = distances[row], square = distance * distance;
        float *flat = flats + rank % HELD * n, energy[1] = {}, sums[HELD] = {};
        if (has_fan) {
            for (int t = threadIdx.x; t < n; t += BLOCK) {
                const float time = t * per_sample;
                const float fan =
                    ramp(time - distance * first_edge + before) * ramp(distance * last_edge + after - time);
                outside[t] = traces[row * n + t] * (1.0f - fan);
            }
            __syncthreads();
        }
        for (int t = threadIdx.x; t < n; t += BLOCK) {
            const float s = slowness[gather * n + t];
            const float kept = fminf(STRETCH * STRETCH - 1.0f - square * s / ((t + 1.0f) * (t + 1.0f)), 1.0f);
            float value = 0.0f;
            if (votes && kept > 0.0f)
                value = kept * (has_fan ? moved(outside, n, t, square, s, table)
                                        : moved(traces + row * n, n, t, square, s, table));
            flat[t] = value, energy[0] += value * value;
        }
        block_sums(energy, of_energy, rank % 2);
        for (int t = threadIdx.x; t < n; t += BLOCK) {
            const float value = flat[t] *= rsqrtf(flat[t] * flat[t] + SOFT_CLIP * energy[0] / n + 1e-30f);
#pragma unroll
            for (int k = 0; k < HELD; ++k)
                if (rank >= first && k <= rank) sums[k] += value * flats[(rank - k) % HELD * n + t];
        }
        if (rank < first) continue;
        block_sums(sums, of_sums, rank % 2);
#pragma unroll
        for (int k = 0; k < HELD; ++k)
            if (threadIdx.x == k) products[(gather * HELD + k) * fold + rank] = sums[k];
    }
}

// One block takes one gather's products, and uses them up.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
polarity_votes(float* products, const int* __restrict__ order, const int* __restrict__ counts, int* __restrict__ faults,
               int fold, float* scratch, int floats) {
    __shared__ float partial[2][BLOCK / WARP][3];
    const offset_t gather = blockIdx.x;
    const int own = threadIdx.x;
    if (counts[gather] <= NEIGHBOURS) return;
    float *expected = room_of_block(space, scratch, floats), *votes = expected + fold, *signs = votes + fold;
    products += gather * HELD * fold;
    auto norm = [=](int i, int k) { return i >= k && i < fold ? sqrtf(products[i] * products[i - k]) : 0.0f; };
    for (int i = own; i < fold; i += BLOCK) expected[i] = 0.0f, votes[i] = 1.0f;
    for (int k = 1; k <= PARTNERS; ++k) {
        float *pairs = products + k * fold, sums[3] = {};
        for (int i = own; i < fold; i += BLOCK) {
            pairs[i] /= norm(i, k) + 1e-30f;
            sums[0] += pairs[i], sums[1] += fabsf(pairs[i]), sums[2] += norm(i, k) > 0.0f;
        }
        block_sums(sums, partial, k % 2);
        const float mean = sums[0] / (sums[2] + 1.0f), weight = mean > COHERENT ? mean : 0.0f;
        for (int i = own; i < fold; i += BLOCK) {
            pairs[i] *= weight;
            expected[i] += weight * sums[1] / (sums[2] + 1.0f) * ((norm(i, k) > 0.0f) + (norm(i + k, k) > 0.0f));
        }
    }
    for (int round = 0; round < ROUNDS; ++round) {
        for (int i = own; i < fold; i += BLOCK) signs[i] = fminf(fmaxf(2.0f * votes[i], -1.0f), 1.0f);
        __syncthreads();
        for (int i = own; i < fold; i += BLOCK) {
            float total = 0.0f;
            for (int k = 1; k <= PARTNERS; ++k) {
                if (i >= k) total += products[k * fold + i] * signs[i - k];
                if (i + k < fold) total += products[k * fold + i + k] * signs[i + k];
            }
            votes[i] = total / (expected[i] + 1e-30f);
        }
        __syncthreads();
    }
    for (int i = own; i < fold; i += BLOCK) {
        int against = 0;
        for (int j = max(i - AROUND, 0); j < min(i + AROUND + 1, fold); ++j) against += votes[j] < 0.0f;
        if (votes[i] < REVERSED && against < CROWDED * (2 * AROUND + 1))
            faults[gather * fold + order[gather * fold + i]] |= IS_REVERSED;
    }
}
