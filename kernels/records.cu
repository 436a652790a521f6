// From the words of a file to a dense batch, and back. One thread takes one word, so all accesses are coalesced.
// IBM floats are converted with integer arithmetic: float arithmetic would flush denormals.

// value / 2^shift, to the nearest, ties to even.
__device__ __forceinline__ unsigned shift_rounding(unsigned value, int shift) {
    if (shift > 25) return 0u;
    return shift == 0 ? value : (value + (1u << (shift - 1)) - 1u + (value >> shift & 1u)) >> shift;
}

__device__ __forceinline__ float from_ibm(unsigned word) {
    const unsigned fraction = word & 0xffffffu;
    unsigned bits = 0u;
    if (fraction != 0u) {
        const int zeros = __clz(fraction) - 8, exponent = 4 * (int)(word >> 24 & 0x7fu) - 130 - zeros;
        if (exponent >= 255)
            bits = 0x7f800000u;
        else if (exponent > 0)
            bits = (unsigned)exponent << 23 | (fraction << zeros & 0x7fffffu);
        else
            bits = shift_rounding(fraction << zeros, 1 - exponent);
    }
    return __uint_as_float(bits | (word & 0x80000000u));
}

__device__ __forceinline__ unsigned to_ibm(float sample) {
    const unsigned bits = __float_as_uint(sample), size = bits & 0x7fffffffu;
    unsigned word = size == 0x7f800000u ? 0x7fffffffu : 0u;
    if (size != 0u && size < 0x7f800000u) {
        const int stored = size >> 23;
        const unsigned fraction = stored ? (size & 0x7fffffu) | 0x800000u : size;
        const int zeros = __clz(fraction) - 8, power = max(stored, 1) - zeros + 130;  // of two, biased by 256
        const int exponent = (power + 3) / 4;
        word = (unsigned)exponent << 24 | shift_rounding(fraction << zeros, 4 * exponent - power);
    }
    return size > 0x7f800000u ? 0u : word | (bits & 0x80000000u);
}

__device__ __forceinline__ unsigned in_order(unsigned word, int swapped) {
    return swapped ? word << 24 | (word & 0xff00u) << 8 | (word >> 8 & 0xff00u) | word >> 24 : word;
}

__device__ __forceinline__ float decoded(unsigned word, int ibm, int swapped) {
    return ibm ? from_ibm(in_order(word, swapped)) : __uint_as_float(in_order(word, swapped));
}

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
    if (t >= n) return;
    const int sample = t - places[2 * at.gather + 1];
    const float factor = factors[at.gather];
    const unsigned* record = words + (offset_t)places[2 * at.gather] * width + header;
    const bool recorded = factor != 0.0f && sample >= 0 && sample < width - header;
    out[at.gather * n + t] = recorded ? factor * decoded(record[sample], ibm, swapped) : 0.0f;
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
