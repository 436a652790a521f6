// Put in front of every kernel file. NVRTC has no standard headers, so only the files beside this are included.

typedef long long offset_t;  // any index into a batch: a batch may hold more than 2^31 samples
typedef float strided;       // a sample of an array that may be a view, and whose strides the kernel is given

constexpr int WARP = 32;
constexpr int BLOCK = 128;
constexpr unsigned WHOLE_WARP = 0xffffffffu;

// The interpolator of gpuime/backends/interpolator.py.
constexpr int TAPS = 8;
constexpr int FIRST_TAP = -3;
constexpr int PHASES = 32;

// A block's working rows lie in shared memory. For rows too long for that, the launcher compiles the kernel again with
// this false, and gives it `scratch`. A choice at run time would make every access a generic one, which is slower.
constexpr bool IN_SHARED = true;

__device__ __forceinline__ float* room_of_block(float* shared, float* scratch, int floats) {
    return IN_SHARED ? shared : scratch + (offset_t)blockIdx.x * floats;
}

__device__ __forceinline__ offset_t global_thread() { return (offset_t)blockIdx.x * blockDim.x + threadIdx.x; }

__device__ __forceinline__ float sample_or_zero(const float* row, int n, int i) {
    return i >= 0 && i < n ? row[i] : 0.0f;
}

// Whether a sample lies outside the mutes of a row, as `Backend.mute` has them. `row(t)` is zero past the ends.
template <class Row>
__device__ __forceinline__ bool is_recorded(Row row, int t) {
    return row(t) != 0.0f || (row(t - 1) != 0.0f && row(t + 1) != 0.0f);
}

// Every lane gets the sum. The order of the additions is fixed, so results repeat exactly.
__device__ __forceinline__ float warp_sum(float value, int width = WARP) {
    for (int distance = width / 2; distance > 0; distance /= 2) value += __shfl_xor_sync(WHOLE_WARP, value, distance);
    return value;
}

__device__ __forceinline__ float warp_max(float value) {
    for (int distance = WARP / 2; distance > 0; distance /= 2)
        value = fmaxf(value, __shfl_xor_sync(WHOLE_WARP, value, distance));
    return value;
}

// A smooth step from 0 at 0 to 1 at 1.
__device__ __forceinline__ float ramp(float value) {
    float sine, cosine;
    sincospif(0.5f * value, &sine, &cosine);
    return value <= 0.0f ? 0.0f : value >= 1.0f ? 1.0f : sine * sine;
}

// Lane l gets the warp's sum of value l * N / WARP. Each exchange halves the values that a lane carries, so N of them
// take about N shuffles, and not 5 N. N is a power of two, and the values are used up.
template <int N, int HALF = N / 2>
__device__ __forceinline__ float scattered_sum(float (&values)[N]) {
    if constexpr (HALF == 0) {
        return warp_sum(values[0], WARP / N);
    } else {
        constexpr int DISTANCE = HALF * WARP / N;
        const bool upper = threadIdx.x & DISTANCE;
#pragma unroll
        for (int i = 0; i < HALF; ++i) {
            const float low = values[i], high = values[i + HALF];
            values[i] = (upper ? high : low) + __shfl_xor_sync(WHOLE_WARP, upper ? low : high, DISTANCE);
        }
        return scattered_sum<N, HALF / 2>(values);
    }
}

// A row at a fractional position. Neighbouring threads read overlapping samples, which the L1 cache serves.
__device__ __forceinline__ float interpolate(const float* row, int n, float position,
                                             const float4* __restrict__ table) {
    const float scaled = fminf(fmaxf(position, (float)-TAPS), (float)(n + TAPS)) * PHASES;
    const float whole = floorf(scaled), fraction = scaled - whole;
    const int steps = (int)whole + TAPS * PHASES;
    const int first = steps / PHASES - TAPS + FIRST_TAP;
    float sum = 0.0f;
#pragma unroll
    for (int half = 0; half < 2; ++half) {
        const float4 weight = table[steps % PHASES * 4 + half], step = table[steps % PHASES * 4 + 2 + half];
        const int i = first + 4 * half;
        sum += (weight.x + fraction * step.x) * sample_or_zero(row, n, i);
        sum += (weight.y + fraction * step.y) * sample_or_zero(row, n, i + 1);
        sum += (weight.z + fraction * step.z) * sample_or_zero(row, n, i + 2);
        sum += (weight.w + fraction * step.w) * sample_or_zero(row, n, i + 3);
    }
    return sum;
}

// Every thread of a block of BLOCK gets the sum of each value. Successive calls must alternate `turn` between 0
// and 1, which saves a second barrier.
template <int N>
__device__ __forceinline__ void block_sums(float (&values)[N], float (&partial)[2][BLOCK / WARP][N], int turn) {
#pragma unroll
    for (int i = 0; i < N; ++i) {
        const float sum = warp_sum(values[i]);
        if (threadIdx.x % WARP == 0) partial[turn][threadIdx.x / WARP][i] = sum;
    }
    __syncthreads();
#pragma unroll
    for (int i = 0; i < N; ++i) {
        values[i] = 0.0f;
        for (int warp = 0; warp < BLOCK / WARP; ++warp) values[i] += partial[turn][warp][i];
    }
}

// For kernels in which a block makes BLOCK consecutive samples of one trace.
struct Place {
    offset_t gather;
    int trace, first;
};

__device__ __forceinline__ Place place_of_block(int traces, int n) {
    const int tiles = (n + BLOCK - 1) / BLOCK, row = blockIdx.x / tiles;
    return {row / traces, row % traces, (int)(blockIdx.x % tiles) * BLOCK};
}

struct Bracket {
    int before, after;
    float share;
};

__device__ __forceinline__ Bracket between(int index, int cell, int cells) {
    const float position = fminf(fmaxf((index + 0.5f) / cell - 0.5f, 0.0f), cells - 1.0f);
    const int before = (int)position;
    return {before, min(before + 1, cells - 1), position - before};
}

// This thread's filter coefficients, interpolated between the centres of four cells.
struct Blend {
    const float *left, *right;
    int above, below;
    float share_across, share_down;

    __device__ __forceinline__ Blend(const float* filters, Place at, int across, int down, int size, int cell_traces,
                                     int cell_samples) {
        const Bracket x = between(at.trace, cell_traces, across);
        const Bracket t = between(at.first + threadIdx.x, cell_samples, down);
        left = filters + (at.gather * across + x.before) * down * size;
        right = filters + (at.gather * across + x.after) * down * size;
        above = t.before * size, below = t.after * size, share_across = x.share, share_down = t.share;
    }

    __device__ __forceinline__ float operator()(int c) const {
        const float a = left[above + c] + share_down * (left[below + c] - left[above + c]);
        const float b = right[above + c] + share_down * (right[below + c] - right[above + c]);
        return a + share_across * (b - a);
    }
};
