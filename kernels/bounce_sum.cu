// Sums over bounce points of the products of two spectra. One thread makes one frequency of one pair of stations, so
// the reads are coalesced and the test of a weight is uniform. Neighbouring pairs share a station, in the L2 cache.

extern "C" __global__ void __launch_bounds__(BLOCK)
bounce_sum(const float2* __restrict__ first, const float2* __restrict__ second, const int* __restrict__ pairs,
           const float* __restrict__ weights, float2* __restrict__ out, int points, int n) {
    const Place at = place_of_block(1, n);
    const int f = at.first + threadIdx.x;
    if (f >= n) return;
    first += (offset_t)pairs[2 * at.gather] * points * n + f;
    second += (offset_t)pairs[2 * at.gather + 1] * points * n + f;
    weights += at.gather * points;
    float real = 0.0f, imaginary = 0.0f;
#pragma unroll 4
    for (int x = 0; x < points; ++x) {
        const float weight = weights[x];
        if (weight == 0.0f) continue;
        const float2 a = first[(offset_t)x * n], b = second[(offset_t)x * n];
        real += weight * (a.x * b.x - a.y * b.y);
        imaginary += weight * (a.x * b.y + a.y * b.x);
    }
    out[at.gather * n + f] = make_float2(real, imaginary);
}
