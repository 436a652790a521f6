// The words of a file. IBM floats are converted with integer arithmetic: float arithmetic would flush denormals.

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

// The rows of `Backend.unpack`.
struct Records {
    const unsigned* words;
    const int* places;
    const float* factors;
    int width, header, ibm, swapped, n;

    // Zero past the ends of the row.
    __device__ __forceinline__ float operator()(offset_t row, int t) const {
        const int sample = t - places[2 * row + 1];
        if (factors[row] == 0.0f || t < 0 || t >= n || sample < 0 || sample >= width - header) return 0.0f;
        return factors[row] * decoded(words[(offset_t)places[2 * row] * width + header + sample], ibm, swapped);
    }
};
