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

__device__ __forceinline__ float apply(int operation, float a, float b) {
    switch (operation) {
        case ADD: return a + b;
        case SUBTRACT: return a - b;
        case MULTIPLY: return a * b;
        case DIVIDE: return a / b;
        case MAXIMUM: return a > b || a != a ? a : b;
        case MINIMUM: return a < b || a != a ? a : b;
        case DIFFERS: return a != b;
        case ROOT: return sqrtf(a);
    }
    float sine, cosine;
    sincospif(0.5f * a, &sine, &cosine);
    return a <= 0.0f ? 0.0f : a >= 1.0f ? 1.0f : sine * sine;
}

// Grid x counts the blocks of every gather. A block takes ITEMS * BLOCK samples of the result or, where rows are summed,
// one row. `summed` is the axis, or 0. A real result has an `imaginary` slot of -1.
extern "C" __global__ void __launch_bounds__(BLOCK)
evaluate(const strided* p0, const strided* p1, const strided* p2, const strided* p3, const strided* p4,
         const strided* p5, const strided* p6, const strided* p7, float* __restrict__ out, const formula_t formula,
         int steps, int real, int imaginary, int rows, int n, int length, int summed, int blocks) {
    extern __shared__ float slots[];
    __shared__ float partial[2][BLOCK / WARP][1];
    const offset_t gather = blockIdx.x / blocks;
    const int block = blockIdx.x % blocks, first = block * ITEMS * BLOCK + threadIdx.x;
    const int turns = summed == 1 ? rows : summed == 2 ? (n + ITEMS * BLOCK - 1) / (ITEMS * BLOCK) : 1;
    auto slot = [&](int number, int item) -> float& { return slots[(number * ITEMS + item) * BLOCK + threadIdx.x]; };
    int x[ITEMS], t[ITEMS];
    float sums[ITEMS] = {};
    for (int turn = 0; turn < turns; ++turn) {
#pragma unroll
        for (int i = 0; i < ITEMS; ++i) {
            const int item = first + i * BLOCK;
            x[i] = summed == 1 ? turn : summed == 2 ? block : item / length;
            t[i] = summed == 1 ? item : summed == 2 ? (turn * ITEMS + i) * BLOCK + (int)threadIdx.x : item % length;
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
            } else {
#pragma unroll
                for (int i = 0; i < ITEMS; ++i)
                    values[i] = operation == NUMBER ? formula.numbers[a] : apply(operation, slot(a, i), slot(b, i));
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
    const int size = summed ? length : rows * length;
#pragma unroll
    for (int i = 0; i < ITEMS; ++i) {
        const offset_t place = gather * size + first + i * BLOCK;
        if (first + i * BLOCK >= size) break;
        if (imaginary < 0)
            out[place] = sums[i];
        else
            reinterpret_cast<float2*>(out)[place] = make_float2(sums[i], t[i] < n ? slot(imaginary, i) : 0.0f);
    }
}
