// Traces moved to other midpoints and offsets over dipping planes.
// A warp makes one trace: those of a prediction are short, and its lanes read the geometry once and together.

extern "C" __global__ void __launch_bounds__(BLOCK)
move_traces(const float* __restrict__ traces, const float* __restrict__ recorded, const float* __restrict__ wanted,
            const int* __restrict__ places, const float* __restrict__ earth, const int* __restrict__ apexes,
            const float* __restrict__ weights, const float4* __restrict__ table, float* __restrict__ out, int count,
            int n, int m, float stride, float azimuthal) {
    const offset_t target = global_thread() / WARP;
    if (target >= count) return;
    const offset_t row = places[3 * target], cell = places[3 * target + 1], offset = places[3 * target + 2];
    const float *from = recorded + 4 * row, *to = wanted + 4 * target;
    const float dx = from[0] - to[0], dy = from[1] - to[1], gx = from[2], gy = from[3], hx = to[2], hy = to[3];
    const float squares = (gx - hx) * (gx + hx) + (gy - hy) * (gy + hy);
    earth += 3 * cell * m;
    for (int t = threadIdx.x % WARP; t < m; t += WARP) {
        const float weight = weights[offset * m + t];
        float value = 0.0f;
        if (weight != 0.0f) {
            const int k = apexes[offset * m + t];
            const float px = earth[k], py = earth[m + k], here = k * stride, time = t * stride;
            const float there = fmaxf(here + px * dx + py * dy, 0.0f), g = px * gx + py * gy, h = px * hx + py * hy;
            const float change =
                (there - here) * (there + here) + earth[2 * m + k] * squares - 0.25f * (g * g - azimuthal * h * h);
            const float squared = time * time + change;
            if (squared >= 0.0f) value = weight * interpolate(traces + row * n, n, sqrtf(squared), table);
        }
        out[target * m + t] = value;
    }
}
