// A change of sample rate: by itself, on the way from a file's words, and on the way back to them.
//
// A block makes BLOCK samples of ROWS rows. It stages the `span` of each row that those reach, so that a sample is
// decoded once. A thread keeps its ROWS sums in registers, and the weights lie by tap, so each is one coalesced load.

#include "faults.cuh"
#include "words.cuh"

constexpr int ROWS = 4;
extern __shared__ float space[];

// `read(row, t)` is zero past the row's end. A thread past the last output repeats that one.
template <class Read>
__device__ __forceinline__ void banded_tile(Read read, Place at, offset_t count, const int* __restrict__ places,
                                            const float* __restrict__ weights, int m, int taps, float* staged, int span,
                                            float (&sums)[ROWS]) {
    const int first = places[2 * at.first], j = min(at.first + (int)threadIdx.x, m - 1);
    for (int r = 0; r < ROWS; ++r) {
        const offset_t row = min(at.gather * ROWS + r, count - 1);
        for (int i = threadIdx.x; i < span; i += BLOCK) staged[r * span + i] = read(row, first + i);
    }
    __syncthreads();
    const float *own = staged + (places[2 * j] - first), *before = staged + (places[2 * j + 1] - first);
    for (int k = 0; k < taps; ++k) {
        const float weight = weights[(offset_t)k * m + j];
#pragma unroll
        for (int r = 0; r < ROWS; ++r) sums[r] += weight * own[r * span + k];
    }
#pragma unroll
    for (int r = 0; r < ROWS; ++r)
        if (before[r * span] == 0.0f && before[r * span + 1] == 0.0f) sums[r] = 0.0f;
}

template <class Read>
__device__ __forceinline__ void to_the_rate(Read read, float* __restrict__ out, offset_t count, const int* places,
                                            const float* weights, int m, int taps, float* scratch, int floats) {
    const Place at = place_of_block(1, m);
    const int j = at.first + threadIdx.x;
    float sums[ROWS] = {};
    banded_tile(read, at, count, places, weights, m, taps, room_of_block(space, scratch, floats), floats / ROWS, sums);
#pragma unroll
    for (int r = 0; r < ROWS; ++r)
        if (j < m && at.gather * ROWS + r < count) out[(at.gather * ROWS + r) * m + j] = sums[r];
}

extern "C" __global__ void __launch_bounds__(BLOCK, 4)
banded(const float* __restrict__ rows, int n, float* __restrict__ out, offset_t count, const int* __restrict__ firsts,
       const float* __restrict__ weights, int m, int taps, float* scratch, int floats) {
    auto read = [=](offset_t row, int t) { return sample_or_zero(rows + row * n, n, t); };
    to_the_rate(read, out, count, firsts, weights, m, taps, scratch, floats);
}

extern "C" __global__ void __launch_bounds__(BLOCK, 4)
unpack_banded(const unsigned* __restrict__ words, const int* __restrict__ places, const float* __restrict__ factors,
              int width, int header, int ibm, int swapped, int n, float* __restrict__ out, offset_t count,
              const int* __restrict__ firsts, const float* __restrict__ weights, int m, int taps, float* scratch,
              int floats) {
    const Records records{words, places, factors, width, header, ibm, swapped, n};
    to_the_rate(records, out, count, firsts, weights, m, taps, scratch, floats);
}

// `energies` (count, warps of a row, 3) gets the part that each warp has summed.
extern "C" __global__ void __launch_bounds__(BLOCK, 4) restore(
    const float* __restrict__ multiples, const float* __restrict__ screened, const int* __restrict__ faults, int n,
    const unsigned* __restrict__ words, const int* __restrict__ places, const float* __restrict__ factors, int width,
    int header, int ibm, int swapped, float* __restrict__ energies, float* __restrict__ out, offset_t count,
    const int* __restrict__ firsts, const float* __restrict__ weights, int m, int taps, float* scratch, int floats) {
    auto read = [=](offset_t row, int t) {
        if (t >= n || !is_recorded([=](int i) { return sample_or_zero(screened + row * n, n, i); }, t)) return 0.0f;
        return faults[row] & IS_REVERSED ? -multiples[row * n + t] : multiples[row * n + t];
    };
    const Records records{words, places, factors, width, header, ibm, swapped, m};
    const Place at = place_of_block(1, m);
    const int j = at.first + threadIdx.x;
    float sums[ROWS] = {}, products[4 * ROWS] = {};
    banded_tile(read, at, count, firsts, weights, m, taps, room_of_block(space, scratch, floats), floats / ROWS, sums);
#pragma unroll
    for (int r = 0; r < ROWS; ++r) {
        const offset_t row = at.gather * ROWS + r;
        if (j >= m || row >= count) continue;
        const float datum = records(row, j);
        const float value = is_recorded([=](int i) { return i == j ? datum : records(row, i); }, j) ? sums[r] : 0.0f;
        out[row * m + j] = value;
        products[4 * r] = datum * datum, products[4 * r + 1] = value * value, products[4 * r + 2] = datum * value;
    }
    const float sum = scattered_sum(products);
    const int which = threadIdx.x % WARP / 2, warps = (m + BLOCK - 1) / BLOCK * (BLOCK / WARP);
    const offset_t row = at.gather * ROWS + which / 4;
    if (threadIdx.x % 2 == 0 && which % 4 < 3 && row < count) energies[(row * warps + j / WARP) * 3 + which % 4] = sum;
}
