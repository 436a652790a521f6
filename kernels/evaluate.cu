// A formula of gpuime/backends/formula.py, in one pass over memory. One kernel serves every formula, so nothing is
// compiled for a new one.
//
// The formula is the same for all threads, so no branch diverges. A thread takes ITEMS samples through each step, which
// shares the cost of decoding it and keeps as many loads in flight. Slots are in shared memory, since registers cannot
// be indexed; a step moves 12 bytes a sample there, at some twenty times the bandwidth of device memory.

constexpr int MOST_OPERANDS = 8, MOST_STEPS = 64, ITEMS = 4;
enum { LOAD, NUMBER, ADD, SUBTRACT, MULTIPLY, DIVIDE, MAXIMUM, MINIMUM, DIFFERS, ROOT, RAMP };

struct formula_t {
    offset_t strides[MOST_OPERANDS][3];
    int steps[MOST_STEPS][4];
    float numbers[MOST_STEPS];
};

constexpr int SUMMED_ROWS = 16;                   // of a block, where the sum is across traces
constexpr int TILE_ROWS = 16, TILE_SAMPLES = 32;  // of a block, where an operand is transposed

// The operation is decoded once for all of a thread's items.
__device__ __forceinline__ void apply(int operation, float (&a)[ITEMS], const float (&b)[ITEMS]) {
    auto each = [&](auto function) {
#pragma unroll
        for (int i = 0; i < ITEMS; ++i) a[i] = function(a[i], b[i]);
    };
    switch (operation) {
        case ADD: return each([](float x, float y) { return x + y; });
        case SUBTRACT: return each([](float x, float y) { return x - y; });
        case MULTIPLY: return each([](float x, float y) { return x * y; });
        case DIVIDE: return each([](float x, float y) { return x / y; });
        case MAXIMUM: return each([](float x, float y) { return x > y || x != x ? x : y; });
        case MINIMUM: return each([](float x, float y) { return x < y || x != x ? x : y; });
        case DIFFERS: return each([](float x, float y) { return (float)(x != y); });
        case ROOT: return each([](float x, float) { return sqrtf(x); });
        case RAMP: return each([](float x, float) { return ramp(x); });
    }
}

// Grid x counts the blocks of every gather. A block takes ITEMS * BLOCK samples of the result, which are consecutive
// unless it is `tiled`: a warp then takes 4 rows by 8 samples at a time, and so uses what it reads in either direction.
// `summed` is the axis, or 0. Along the samples, a block sums one row. Across the rows it sums SUMMED_ROWS, and the
// result has a row for each such part. A real result has an `imaginary` slot of -1.
extern "C" __global__ void __launch_bounds__(BLOCK)
evaluate(const strided* p0, const strided* p1, const strided* p2, const strided* p3, const strided* p4,
         const strided* p5, const strided* p6, const strided* p7, float* __restrict__ out, const formula_t formula,
         int steps, int real, int imaginary, int rows, int n, int length, int summed, int tiled, int blocks) {
    extern __shared__ float slots[];
    __shared__ float partial[2][BLOCK / WARP][1];
    const offset_t gather = blockIdx.x / blocks;
    const int columns = tiled ? TILE_SAMPLES : ITEMS * BLOCK, tiles = (length + columns - 1) / columns;
    const int block = blockIdx.x % blocks, own = threadIdx.x, top = block / tiles, left = block % tiles * columns;
    const int turns = summed == 1   ? min(SUMMED_ROWS, rows - top * SUMMED_ROWS)
                      : summed == 2 ? (n + columns - 1) / columns
                                    : 1;
    auto slot = [&](int number, int item) -> float& { return slots[(number * ITEMS + item) * BLOCK + threadIdx.x]; };
    int x[ITEMS], t[ITEMS];
    float sums[ITEMS] = {};
    for (int turn = 0; turn < turns; ++turn) {
#pragma unroll
        for (int i = 0; i < ITEMS; ++i) {
            if (summed == 1) {
                x[i] = top * SUMMED_ROWS + turn, t[i] = left + i * BLOCK + own;
            } else if (summed == 2) {
                x[i] = block, t[i] = (turn * ITEMS + i) * BLOCK + own;
            } else if (tiled) {
                x[i] = top * TILE_ROWS + 4 * i + own % WARP / 8, t[i] = left + own / WARP * 8 + own % 8;
            } else {
                const int item = (block * ITEMS + i) * BLOCK + own;
                x[i] = item / length, t[i] = item % length;
            }
        }
        for (int s = 0; s < steps; ++s) {
            const int operation = formula.steps[s][0], a = formula.steps[s][2], b = formula.steps[s][3];
            float values[ITEMS];
            if (operation == LOAD) {
                const float* p = a < 4 ? (a < 2 ? (a ? p1 : p0) : (a == 2 ? p2 : p3))
                                       : (a < 6 ? (a == 4 ? p4 : p5) : (a == 6 ? p6 : p7));
                const offset_t start = gather * formula.strides[a][0];
                const offset_t across = formula.strides[a][1], along = formula.strides[a][2];
#pragma unroll
                for (int i = 0; i < ITEMS; ++i)
                    values[i] = x[i] < rows && t[i] < n ? p[start + x[i] * across + t[i] * along] : 0.0f;
            } else if (operation == NUMBER) {
#pragma unroll
                for (int i = 0; i < ITEMS; ++i) values[i] = formula.numbers[a];
            } else {
                float others[ITEMS];
#pragma unroll
                for (int i = 0; i < ITEMS; ++i) values[i] = slot(a, i), others[i] = slot(b, i);
                apply(operation, values, others);
            }
#pragma unroll
            for (int i = 0; i < ITEMS; ++i) slot(formula.steps[s][1], i) = values[i];
        }
#pragma unroll
        for (int i = 0; i < ITEMS; ++i) sums[i] += t[i] < n ? slot(real, i) : 0.0f;
    }
    if (summed == 2) {
        float total[1] = {sums[0] + sums[1] + sums[2] + sums[3]};
        block_sums(total, partial, 0);
        if (threadIdx.x == 0) out[blockIdx.x] = total[0];
        return;
    }
    const int height = summed ? blocks / tiles : rows;
#pragma unroll
    for (int i = 0; i < ITEMS; ++i) {
        const int row = summed ? top : x[i];
        const offset_t place = (gather * height + row) * length + t[i];
        if (row >= height || t[i] >= length) continue;
        if (imaginary < 0)
            out[place] = sums[i];
        else
            reinterpret_cast<float2*>(out)[place] = make_float2(sums[i], t[i] < n ? slot(imaginary, i) : 0.0f);
    }
}
