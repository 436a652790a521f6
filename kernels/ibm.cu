// IBM hexadecimal floats, one a thread. Integer arithmetic only: float arithmetic would flush denormals.

// value / 2^shift, to the nearest, ties to even.
__device__ __forceinline__ unsigned shift_rounding(unsigned value, int shift) {
    if (shift > 25) return 0u;
    return shift == 0 ? value : (value + (1u << (shift - 1)) - 1u + (value >> shift & 1u)) >> shift;
}

extern "C" __global__ void ibm_decode(const unsigned* __restrict__ words, float* __restrict__ out, offset_t count) {
    const offset_t i = global_thread();
    if (i >= count) return;
    const unsigned word = words[i], fraction = word & 0xffffffu;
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
    out[i] = __uint_as_float(bits | (word & 0x80000000u));
}

extern "C" __global__ void ibm_encode(const float* __restrict__ samples, unsigned* __restrict__ out, offset_t count) {
    const offset_t i = global_thread();
    if (i >= count) return;
    const unsigned bits = __float_as_uint(samples[i]), size = bits & 0x7fffffffu;
    unsigned word = size == 0x7f800000u ? 0x7fffffffu : 0u;
    if (size != 0u && size < 0x7f800000u) {
        const int stored = size >> 23;
        const unsigned fraction = stored ? (size & 0x7fffffu) | 0x800000u : size;
        const int zeros = __clz(fraction) - 8, power = max(stored, 1) - zeros + 130;  // of two, biased by 256
        const int exponent = (power + 3) / 4;
        word = (unsigned)exponent << 24 | shift_rounding(fraction << zeros, 4 * exponent - power);
    }
    out[i] = size > 0x7f800000u ? 0u : word | (bits & 0x80000000u);
}
