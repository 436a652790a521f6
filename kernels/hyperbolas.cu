// The time-domain velocity stack and its adjoint. A block makes BLOCK samples of one output trace. The adjoint is
// written as a gather too, so it needs no atomics and repeats exactly.

__device__ __forceinline__ float arrival(int t, float shift) {
    const float squared = __fadd_rn(__fmul_rn((float)t, (float)t), shift);
    return squared >= 0.0f ? sqrtf(squared) : -2.0f;
}

extern "C" __global__ void __launch_bounds__(BLOCK)
hyperbola_sum(const float* __restrict__ traces, const float* __restrict__ shifts, float* __restrict__ out, int inputs,
              int outputs, int n) {
    const Place at = place_of_block(outputs, n);
    const int t = at.first + threadIdx.x;
    if (t >= n) return;
    const offset_t row = at.gather * outputs + at.trace;
    float sum = 0.0f;
    for (int i = 0; i < inputs; ++i) {
        const float* trace = traces + (at.gather * inputs + i) * n;
        const float time = fminf(arrival(t, shifts[row * inputs + i]), (float)n), share = time - floorf(time);
        sum += (1.0f - share) * sample_or_zero(trace, n, (int)time) + share * sample_or_zero(trace, n, (int)time + 1);
    }
    out[row * n + t] = sum;
}

extern "C" __global__ void __launch_bounds__(BLOCK)
hyperbola_spread(const float* __restrict__ traces, const float* __restrict__ shifts, float* __restrict__ out,
                 int inputs, int outputs, int n) {
    const Place at = place_of_block(outputs, n);
    const int t = at.first + threadIdx.x;
    if (t >= n) return;
    float sum = 0.0f;
    for (int i = 0; i < inputs; ++i) {
        const offset_t row = at.gather * inputs + i;
        const float shift = shifts[row * outputs + at.trace];
        // The apexes whose hyperbolas pass within a sample of t.
        const int first = (int)fminf(fmaxf(arrival(max(t - 1, 0), -shift), 0.0f), (float)n);
        const int last = (int)fminf(arrival(t + 1, -shift) + 1.0f, n - 1.0f);
        for (int apex = first; apex <= last; ++apex)
            sum += fmaxf(1.0f - fabsf(arrival(apex, shift) - t), 0.0f) * traces[row * n + apex];
    }
    out[(at.gather * outputs + at.trace) * n + t] = sum;
}
