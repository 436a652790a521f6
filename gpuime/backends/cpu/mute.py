"""Keep the data's mutes, in one pass."""

import numpy as np

from gpuime.backends.cpu.simd import exact_kernel


@exact_kernel
def mute(values: np.ndarray, data: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    zero, (count, n) = np.float32(0), data.shape[1:]
    for row in range(start, stop):
        g, x = row // count, row % count
        given, trace, target = values[g, x], data[g, x], out[g, x]
        for t in range(n - 2):
            recorded, value = (trace[t + 1] != 0) | ((trace[t] != 0) & (trace[t + 2] != 0)), given[t + 1]
            target[t + 1] = value if recorded else zero
        for t in (0, n - 1):
            target[t] = given[t] if trace[t] != 0 else zero
