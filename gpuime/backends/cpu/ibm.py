"""IBM hexadecimal floats. Powers of two are assembled from bits, so that the loops vectorise."""

import numpy as np

from gpuime.backends.cpu.simd import exact_kernel


@exact_kernel
def decode(words: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    words, out = words[start:stop], out[start:stop]
    for i in range(len(words)):
        word = np.int64(words[i])
        power = np.int64((word >> 31 << 63) | ((4 * (word >> 24 & 0x7F) - 280 + 1023) << 52)).view(np.float64)
        out[i] = np.int32(word & 0xFFFFFF) * power


@exact_kernel
def encode(samples: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    samples, out = samples[start:stop], out[start:stop]
    for i in range(len(samples)):
        size = abs(np.float64(samples[i]))
        exponent = ((np.float64(size).view(np.int64) >> 52) - 1022 + 3) >> 2
        power = np.int64((24 - 4 * exponent + 1023) << 52).view(np.float64)
        word = (exponent + 64) << 24 | np.int64(np.rint(size * power)) if 0 < size < np.inf else 0
        word = 0x7FFFFFFF if size == np.inf else word
        out[i] = word | (np.float32(samples[i]).view(np.uint32) & 0x80000000) if size == size else 0
