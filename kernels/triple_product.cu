// The feedback product in f-k. One thread makes one complex value, so each spectrum is read once, coalesced.

__device__ __forceinline__ float2 times(float2 a, float2 b) {
    return make_float2(a.x * b.x - a.y * b.y, a.x * b.y + a.y * b.x);
}

extern "C" __global__ void __launch_bounds__(BLOCK)
triple_product(const float2* __restrict__ first, const float2* __restrict__ reversed, const float2* __restrict__ second,
               const float2* __restrict__ weights, float2* __restrict__ out, int plane) {
    const Place at = place_of_block(1, plane);
    const int own = at.first + threadIdx.x;
    if (own >= plane) return;
    const offset_t i = at.gather * plane + own;
    const float2 middle = reversed[i];
    out[i] = times(times(times(first[i], make_float2(middle.x, -middle.y)), second[i]), weights[own]);
}
