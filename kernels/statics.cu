// Residual statics, as in gpuime/backends/steps/statics.py. The first two kernels give a block to each trace, and the
// third to each gather's few numbers. Their rows are in the order of distance.

#include "moveout.cuh"

constexpr int MISFIT_REACH = 6;
constexpr float MISFIT_TRACES = 1.5f, LINE_REACH = 5.0f, BEST_MATCH = 0.01f, QUIET = 1e-3f, TINY = 1e-20f;
constexpr float LEAST_SINE = 1e-3f, MOST_SINE = 0.95f, SPREAD = 1.0001f, LEAST_SPREAD = 1e-6f;
extern __shared__ float space[];

__device__ __forceinline__ float gaussian(int apart, float deviation) {
    return expf(-0.5f * (apart / deviation) * (apart / deviation));
}

// The next trace at this one's offset, and the energy of their difference.
extern "C" __global__ void __launch_bounds__(BLOCK, 4) statics_misfits(
    const float* __restrict__ traces, const int* __restrict__ order, const int* __restrict__ counts,
    const float* __restrict__ distances, const float* __restrict__ slowness, const float4* __restrict__ table,
    float* __restrict__ following, float* __restrict__ misfits, int fold, int n, int flat, float* scratch, int floats) {
    const offset_t row = blockIdx.x, gather = row / fold;
    const int rank = row % fold, count = counts[gather];
    if (rank >= count) return;
    const offset_t own = gather * fold + order[row], next = rank + 1 < count ? gather * fold + order[row + 1] : own;
    const float shift = flat ? 0.0f : (distances[next] - distances[own]) * (distances[next] + distances[own]);
    float* along = room_of_block(space, scratch, floats);
    if (shift != 0.0f) slowness_along(slowness + gather * n, distances[own] * distances[own], along, n);
    for (int t = threadIdx.x; t < n; t += BLOCK) {
        const float a = traces[own * n + t];
        const float b =
            next == own ? 0.0f : moved(traces + next * n, n, t, shift, shift != 0.0f ? along[t] : 0.0f, table);
        const float mean = 0.5f * (a + b), difference = a != 0.0f && b != 0.0f ? b - a : 0.0f;
        following[row * n + t] = b, misfits[row * n + t] = difference * difference + BEST_MATCH * mean * mean;
    }
}

// The delay and the log amplitude of the next trace, against this one's.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
statics_steps(const float* __restrict__ traces, const int* __restrict__ order, const int* __restrict__ counts,
              const float* __restrict__ following, const float* __restrict__ misfits, const float* __restrict__ times,
              float* __restrict__ steps, int fold, int n, int half, float* scratch, int floats) {
    __shared__ float of_energy[2][BLOCK / WARP][1], of_sums[2][BLOCK / WARP][5];
    const offset_t row = blockIdx.x, gather = row / fold;
    const int rank = row % fold, count = counts[gather];
    if (rank >= count) return;
    const float *own = traces + (gather * fold + order[row]) * n, *next = following + row * n;
    auto mean = [=](int t) { return 0.5f * (own[t] + next[t]); };
    float *across = room_of_block(space, scratch, floats), energy[1] = {}, sums[5] = {};
    for (int t = threadIdx.x; t < n; t += BLOCK) {
        float sum = 0.0f;
#pragma unroll
        for (int k = -MISFIT_REACH; k <= MISFIT_REACH; ++k)
            if (rank + k >= 0 && rank + k < count) sum += gaussian(k, MISFIT_TRACES) * misfits[(row + k) * n + t];
        across[t] = sum, energy[0] += mean(t) * mean(t);
    }
    block_sums(energy, of_energy, 0);
    const float floor = BEST_MATCH * QUIET * energy[0] / n + TINY;
    for (int t = threadIdx.x; t < n; t += BLOCK) {
        const float a = own[t], b = next[t], slope = t > 0 && t + 1 < n ? 0.5f * (mean(t + 1) - mean(t - 1)) : 0.0f;
        if (a == 0.0f || b == 0.0f) continue;
        float misfit = 0.0f;
        for (int i = max(t - half, 0); i < min(t + half + 1, n); ++i) misfit += across[i];
        const float weight = times[t] / (misfit / (2 * half + 1) + floor);
        sums[0] += weight * slope * (b - a), sums[1] += weight * slope * slope, sums[2] += weight * mean(t) * mean(t);
        sums[3] += weight * a * a, sums[4] += weight * b * b;
    }
    block_sums(sums, of_sums, 0);
    if (threadIdx.x) return;
    const float sine = fminf(fmaxf(sqrtf((sums[1] + TINY) / (sums[2] + TINY)), LEAST_SINE), MOST_SINE);
    steps[2 * row] = -2.0f * atan2f(sums[0] * sine, 2.0f * (sums[1] + TINY)) / asinf(sine);
    steps[2 * row + 1] = 0.5f * logf((sums[4] + TINY) / (sums[3] + TINY));
}

// The steps are summed along the gather, and the local straight line is taken out twice.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
statics_line(const float* __restrict__ steps, const int* __restrict__ order, const int* __restrict__ counts,
             const float* __restrict__ distances, float* __restrict__ out, int fold, float smooth, float* scratch,
             int floats) {
    const offset_t first = (offset_t)blockIdx.x * fold;
    const int count = counts[blockIdx.x], reach = (int)(LINE_REACH * smooth);
    float *values = room_of_block(space, scratch, floats), *rest = values + 2 * fold;
    steps += 2 * first, order += first, distances += first, out += 2 * first;
    if (threadIdx.x < 2) {
        float sum = 0.0f;
        for (int i = threadIdx.x; i < 2 * count; i += 2) values[i] = sum, sum += steps[i];
    }
    for (int turn = 0; turn < 2; ++turn) {
        const float* given = turn ? rest : values;
        __syncthreads();
        for (int item = threadIdx.x; item < 2 * count; item += BLOCK) {
            const int i = item / 2;
            float total = 0.0f, moment = 0.0f, second = 0.0f, level = 0.0f, tilt = 0.0f;
            for (int j = max(i - reach, 0); j < min(i + reach + 1, count); ++j) {
                const float weight = gaussian(j - i, smooth), apart = distances[order[j]] - distances[order[i]];
                const float value = given[2 * j + item % 2];
                total += weight, moment += weight * apart, second += weight * apart * apart;
                level += weight * value, tilt += weight * apart * value;
            }
            second = second * SPREAD + LEAST_SPREAD;
            const float left =
                given[item] - (second * level - moment * tilt) / (total * second - moment * moment + TINY);
            if (turn) out[2 * order[i] + item % 2] = left; else rest[item] = left;
        }
    }
    for (int item = 2 * count + threadIdx.x; item < 2 * fold; item += BLOCK) out[2 * order[item / 2] + item % 2] = 0.0f;
}
