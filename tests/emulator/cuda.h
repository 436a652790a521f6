// The part of CUDA C++ that the kernels use, for g++. Included in front of an unmodified kernel file.
#pragma once
#include <math.h>
#include <string.h>

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __align__(bytes) __attribute__((aligned(bytes)))
// All of a block's threads run on one real thread, so its thread-local storage serves as shared memory.
#define __shared__ thread_local
#define UNCHECKED __attribute__((no_sanitize("thread"), noinline))

struct Index3 { unsigned x, y, z; };
extern Index3 threadIdx, blockIdx, blockDim, gridDim;

struct alignas(8) float2 { float x, y; };
struct alignas(16) float4 { float x, y, z, w; };
inline float2 make_float2(float x, float y) { return {x, y}; }
inline float4 make_float4(float x, float y, float z, float w) { return {x, y, z, w}; }

namespace emulator {
void block_barrier(int line);
void warp_barrier();
unsigned exchange(unsigned value, int source_lane);
void atomic_access(void* address);
int lane();
}  // namespace emulator

inline unsigned __float_as_uint(float value) { return __builtin_bit_cast(unsigned, value); }
inline float __uint_as_float(unsigned bits) { return __builtin_bit_cast(float, bits); }
inline int __clz(unsigned bits) { return bits ? __builtin_clz(bits) : 32; }
inline float __fmul_rn(float a, float b) { return a * b; }
inline float __fadd_rn(float a, float b) { return a + b; }
inline float rsqrtf(float value) { return 1.0f / sqrtf(value); }
inline void sincospif(float turns, float* sine, float* cosine) { *sine = sin(M_PI * turns), *cosine = cos(M_PI * turns); }
template <class T> T min(T a, T b) { return b < a ? b : a; }
template <class T> T max(T a, T b) { return a < b ? b : a; }

// Only whole warps are supported: a lane that is missing from a shuffle is reported.
#define __syncthreads() emulator::block_barrier(__LINE__)
inline void __syncwarp() { emulator::warp_barrier(); }
inline float __shfl_sync(unsigned, float value, int source) {
    return __uint_as_float(emulator::exchange(__float_as_uint(value), source & 31));
}
inline float __shfl_xor_sync(unsigned mask, float value, int bits) {
    return __shfl_sync(mask, value, emulator::lane() ^ bits);
}
inline float __shfl_up_sync(unsigned mask, float value, int distance) {
    const int lane = emulator::lane();
    return __shfl_sync(mask, value, lane >= distance ? lane - distance : lane);
}
inline float __shfl_down_sync(unsigned mask, float value, int distance) {
    const int lane = emulator::lane();
    return __shfl_sync(mask, value, lane + distance < 32 ? lane + distance : lane);
}
UNCHECKED inline int atomicMax(int* address, int value) {
    emulator::atomic_access(address);
    const int old = *address;
    if (value > old) *address = value;
    return old;
}

namespace emulator {
// The compiler's own account of each parameter, as a NumPy type code, after a star for a pointer.
template <class T> struct Code { static constexpr const char* text = "V"; };  // a struct
template <> struct Code<float> { static constexpr const char* text = "f4"; };
template <> struct Code<float2> { static constexpr const char* text = "c8"; };
template <> struct Code<float4> : Code<float> {};
template <> struct Code<int> { static constexpr const char* text = "i4"; };
template <> struct Code<unsigned> { static constexpr const char* text = "u4"; };
template <> struct Code<long long> { static constexpr const char* text = "i8"; };
template <class T> struct Code<const T> : Code<T> {};
template <class T> struct Code<T*> : Code<T> {};
template <class T> constexpr bool is_pointer = false;
template <class T> constexpr bool is_pointer<T*> = true;

template <class... Parameters> UNCHECKED void describe(void (*)(Parameters...), char* text) {
    ((strcat(text, is_pointer<Parameters> ? " *" : " "), strcat(text, Code<Parameters>::text)), ...);
}

// Arguments arrive as the driver passes them: an array of pointers to their bytes.
template <int... I> struct Indices {};
template <class... Parameters, int... I>
UNCHECKED void unpack(void (*kernel)(Parameters...), void** arguments, Indices<I...>) {
    kernel(*static_cast<Parameters*>(arguments[I])...);
}
template <class... Parameters> UNCHECKED void call(void (*kernel)(Parameters...), void** arguments) {
    unpack(kernel, arguments, Indices<__integer_pack(int(sizeof...(Parameters)))...>{});
}
}  // namespace emulator
