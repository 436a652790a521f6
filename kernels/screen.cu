// The screen, as in gpuime/backends/steps: each trace by itself, then against its neighbours, and after the vote of
// polarity.cu the mending. The traces are changed in place, and a sound one is only read.

#include "faults.cuh"
#include "moveout.cuh"

constexpr int MOST_ORDERS = 512, MOST_COARSE = 648, REACH = 3, NEIGHBOURS = 4;
constexpr float SWELL = 4.0f, BIAS = 100.0f, HARMLESS = 1e-3f, SLOWER = 0.8f;
constexpr float SLOWEST = 1400.0f, SPIKE = 30.0f, BRIEF = 0.25f, NOISY = 3.0f, DECAY = 1000.0f, QUIET = 1e-3f;
constexpr float AIR = 330.0f, SOURCE_SIZE = 5.0f;
extern __shared__ float space[];

// One block takes one trace. It cuts swell and bias, and leaves in `cells` the energy of each period, the most around
// each, the most of all, and the trace's level.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
screen_traces(float* traces, const int* __restrict__ firsts, const float* __restrict__ weights,
              const float* __restrict__ tapered, const float* __restrict__ cosines, const float* __restrict__ cut,
              float* cells, int* __restrict__ faults, int n, int m, int taps, int orders, int under, int cell,
              float* scratch, int floats) {
    __shared__ float coarse[MOST_COARSE], sizes[MOST_ORDERS], partial[2][BLOCK / WARP][4];
    const int own = threadIdx.x, count = (n + cell - 1) / cell;
    float *trace = traces + (offset_t)blockIdx.x * n, *row = room_of_block(space, scratch, floats);
    float sums[4] = {};  // the powers of the mean, under the band and at its foot; and the trace's energy
    for (int t = own; t < n; t += BLOCK) row[t] = trace[t], sums[3] += row[t] * row[t];
    __syncthreads();
    int bits = 0;
    if (orders) {
        for (int j = own; j < m; j += BLOCK) {
            const float *first = row + firsts[2 * j], *before = row + firsts[2 * j + 1];
            float sum = 0.0f;
            for (int k = 0; k < taps; ++k) sum += weights[(offset_t)k * m + j] * first[k];
            coarse[j] = before[0] != 0.0f || before[1] != 0.0f ? sum : 0.0f;
        }
        __syncthreads();
        for (int k = own; k < orders; k += BLOCK) {
            float sum = 0.0f;
            for (int j = 0; j < m; ++j) sum += coarse[j] * tapered[j * orders + k];
            sums[0] += k == 0 ? sum * sum : 0.0f;
            sums[1] += k > 0 && k < under ? sum * sum : 0.0f;
            sums[2] += k >= under ? sum * sum : 0.0f;
        }
        block_sums(sums, partial, 0);
        const float least = HARMLESS * sums[3], low = sums[1] / (under - 1), foot = sums[2] / (orders - under);
        bits = HAS_SWELL * (low > SWELL * foot && low * under > least) +
               HAS_BIAS * (sums[0] > BIAS * low && sums[0] > least);
    }
    if (bits) {
        const int used = bits & HAS_SWELL ? orders : 1;
        for (int k = own; k < used; k += BLOCK) {
            float sum = 0.0f;
            for (int t = 0; t < n; ++t) sum += row[t] * cosines[(offset_t)t * orders + k];
            sizes[k] = k == 0 && bits & HAS_BIAS ? sum : sum * cut[k];
        }
        __syncthreads();
        for (int t = own; t < n; t += BLOCK) {
            float rest = row[t];
            for (int k = 0; k < used; ++k) rest -= sizes[k] * cosines[(offset_t)t * orders + k];
            trace[t] = is_recorded([=](int i) { return sample_or_zero(row, n, i); }, t) ? rest : 0.0f;
        }
        __syncthreads();
        for (int t = own; t < n; t += BLOCK) row[t] = trace[t];
        __syncthreads();
    }

    cells += (offset_t)blockIdx.x * (2 * count + 2);
    for (int c = own; c < count; c += BLOCK) {
        float energy = 0.0f;
        for (int t = c * cell; t < min((c + 1) * cell, n); ++t) energy += row[t] * row[t];
        cells[c] = energy;
    }
    __syncthreads();
    if (own >= WARP) return;
    float most = 0.0f, roots = 0.0f, live = 0.0f;
    for (int c = own; c < count; c += WARP) {
        float around = 0.0f;
        for (int k = -REACH; k <= REACH; ++k) around = fmaxf(around, sample_or_zero(cells, count, c + k));
        cells[count + c] = around, most = fmaxf(most, around), roots += sqrtf(sqrtf(cells[c])),
                      live += cells[c] != 0.0f;
    }
    most = warp_max(most), roots = warp_sum(roots), live = warp_sum(live);
    if (own == 0) cells[2 * count] = most, cells[2 * count + 1] = roots / fmaxf(live, 1.0f), faults[blockIdx.x] = bits;
}

// The live trace that has some rank in its gather's order, and its neighbours: their rows, and how far off they are.
struct Neighbourhood {
    offset_t own, rows[NEIGHBOURS];
    float apart[NEIGHBOURS];

    __device__ __forceinline__ Neighbourhood(const int* order, const float* distances, offset_t first, int rank,
                                             int count) {
        own = first + order[first + rank];
#pragma unroll
        for (int k = 0; k < NEIGHBOURS; ++k) {
            int other = min(max(rank - NEIGHBOURS / 2, 0), count - NEIGHBOURS - 1) + k;
            other += other >= rank;
            rows[k] = first + order[first + other];
            apart[k] = fabsf(distances[rows[k]] - distances[own]) + max(other - rank, rank - other);
        }
    }
};

// Of `value(k)` over the neighbours. None is negative.
template <class Value>
__device__ __forceinline__ float second_largest(Value value) {
    float largest = 0.0f, second = 0.0f;
#pragma unroll
    for (int k = 0; k < NEIGHBOURS; ++k)
        second = fmaxf(second, fminf(largest, value(k))), largest = fmaxf(largest, value(k));
    return second;
}

// One warp takes one trace's cells.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
screen_neighbours(const float* __restrict__ cells, const int* __restrict__ order, const int* __restrict__ counts,
                  const float* __restrict__ distances, int* __restrict__ faults, offset_t rows, int fold, int count,
                  float seconds) {
    const offset_t row = global_thread() / WARP, pitch = 2 * count + 2;
    if (row >= rows) return;
    const int rank = row % fold, live = counts[row / fold], lane = threadIdx.x % WARP;
    if (rank >= live || live <= NEIGHBOURS) return;
    const Neighbourhood near(order, distances, row - rank, rank, live);
    auto usual = [&](int c) {
        return second_largest([&](int k) {
            const float outer = distances[near.rows[k]] + SOURCE_SIZE,
                        ratio = outer / (distances[near.own] + SOURCE_SIZE);
            const float theirs =
                cells[near.rows[k] * pitch + count + (near.apart[k] > SLOWEST * REACH * seconds ? count : c)];
            return outer > AIR * seconds * (c - REACH) && ratio > 1.0f ? theirs * ratio * ratio : theirs;
        });
    };
    float top = 0.0f, whole = 0.0f, muted = 0.0f, spikes = 0.0f, longer = 0.0f;
    for (int c = lane; c < count; c += WARP) {
        const float value = usual(c);
        top = fmaxf(top, value), whole += value, muted += value == 0.0f;
    }
    top = warp_max(top);
    const float floor = QUIET * warp_sum(whole + muted * top) / count + 1e-30f, *own = cells + near.own * pitch;
    for (int c = lane; c < count; c += WARP) {
        const float value = usual(c), limit = (value == 0.0f ? top : value) + floor;
        spikes += own[c] > SPIKE * limit, longer += own[c] > limit;
    }
    spikes = warp_sum(spikes), longer = warp_sum(longer);
    const float level =
        second_largest([&](int k) { return cells[near.rows[k] * pitch + pitch - 1] * (1.0f + near.apart[k] / DECAY); });
    if (lane == 0 && (spikes > 0.0f || own[pitch - 1] > sqrtf(NOISY) * level))
        faults[near.own] = spikes > 0.0f && longer < BRIEF * count ? IS_SPIKY : IS_NOISY;
}

// One block takes one trace. It turns a reversed one, or lets the neighbours that stay as they are stand in for it.
extern "C" __global__ void __launch_bounds__(BLOCK, 4) screen_mend(
    float* traces, const int* __restrict__ faults, const int* __restrict__ order, const int* __restrict__ counts,
    const float* __restrict__ distances, const float* __restrict__ slowness, const float4* __restrict__ table, int fold,
    int n, float* scratch, int floats) {
    const offset_t gather = blockIdx.x / fold, own = gather * fold + order[blockIdx.x];
    float *trace = traces + own * n, *mean = room_of_block(space, scratch, floats);
    if (faults[own] & IS_REVERSED)
        for (int t = threadIdx.x; t < n; t += BLOCK) trace[t] = -trace[t];
    if (!(faults[own] & IS_BAD)) return;
    const Neighbourhood near(order, distances, gather * fold, blockIdx.x % fold, counts[gather]);
    for (int t = threadIdx.x; t < n; t += BLOCK) {
        const float slower = (1.0f - SLOWER) * slowness[gather * n + t] + SLOWER * slowness[gather * n];
        float sum = 0.0f, whole = 1e-30f;
#pragma unroll
        for (int k = 0; k < NEIGHBOURS; ++k) {
            if (faults[near.rows[k]] & (IS_BAD | IS_REVERSED)) continue;
            const float theirs = distances[near.rows[k]], weight = 1.0f / (near.apart[k] * near.apart[k]);
            const float shift = (theirs - distances[own]) * (theirs + distances[own]);
            sum += weight * moved(traces + near.rows[k] * n, n, t, shift, slower, table), whole += weight;
        }
        mean[t] = is_recorded([=](int i) { return sample_or_zero(trace, n, i); }, t) ? sum / whole : 0.0f;
    }
    __syncthreads();
    for (int t = threadIdx.x; t < n; t += BLOCK) trace[t] = mean[t];
}
