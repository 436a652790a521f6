// The bits of gpuime/backends/rules.py.
constexpr int IS_NOISY = 1, IS_SPIKY = 2, IS_BAD = 3, IS_REVERSED = 8, HAS_SWELL = 16, HAS_BIAS = 32;
