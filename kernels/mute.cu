// Keeps the data's mutes. One thread makes one sample; its neighbours' reads hit the same cache lines.

extern "C" __global__ void __launch_bounds__(BLOCK)
mute(const float* __restrict__ values, const float* __restrict__ data, float* __restrict__ out, int n) {
    const Place at = place_of_block(1, n);
    const int t = at.first + threadIdx.x;
    if (t >= n) return;
    const offset_t i = at.gather * n + t;
    const bool recorded = data[i] != 0.0f || (t > 0 && t < n - 1 && data[i - 1] != 0.0f && data[i + 1] != 0.0f);
    out[i] = recorded ? values[i] : 0.0f;
}
