// From the words of a file to a dense batch, and back. One thread takes one word, so all accesses are coalesced.

#include "words.cuh"

extern "C" __global__ void ibm_decode(const unsigned* __restrict__ words, float* __restrict__ out, offset_t count) {
    const offset_t i = global_thread();
    if (i < count) out[i] = from_ibm(words[i]);
}

extern "C" __global__ void ibm_encode(const float* __restrict__ samples, unsigned* __restrict__ out, offset_t count) {
    const offset_t i = global_thread();
    if (i < count) out[i] = to_ibm(samples[i]);
}

extern "C" __global__ void __launch_bounds__(BLOCK)
unpack(const unsigned* __restrict__ words, const int* __restrict__ places, const float* __restrict__ factors,
       float* __restrict__ out, int width, int header, int ibm, int swapped, int n) {
    const Place at = place_of_block(1, n);
    const int t = at.first + threadIdx.x;
    if (t < n) out[at.gather * n + t] = Records{words, places, factors, width, header, ibm, swapped, n}(at.gather, t);
}

extern "C" __global__ void __launch_bounds__(BLOCK)
repack(const unsigned* __restrict__ words, const float* __restrict__ dense, const int* __restrict__ places,
       const float* __restrict__ factors, unsigned* __restrict__ out, int width, int header, int ibm, int swapped, int n,
       int subtract) {
    const Place at = place_of_block(1, width);
    const int column = at.first + threadIdx.x;
    if (column >= width) return;
    const int* place = places + 3 * at.gather;
    unsigned word = words[(offset_t)place[0] * width + column];
    if (column >= header) {
        const float factor = factors[at.gather];
        const float* row = dense + (offset_t)place[2] * n;
        const int t = column - header + place[1];
        const float change = factor != 0.0f && t >= 0 && t < n ? factor * row[t] : 0.0f;
        const float value = subtract ? decoded(word, ibm, swapped) - change : change;
        if (!subtract || change != 0.0f) word = in_order(ibm ? to_ibm(value) : __float_as_uint(value), swapped);
    }
    out[at.gather * width + column] = word;
}
