"""Find and keep the data's mutes."""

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


@exact_kernel
def running_sum(rows: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    """Four rows at a time, since each addition must wait for the one before it."""
    for i in range(start, stop, 4):
        j, k, m = min(i + 1, stop - 1), min(i + 2, stop - 1), min(i + 3, stop - 1)
        a = b = c = d = np.float32(0)
        for t in range(rows.shape[1]):
            a, b, c, d = a + rows[i, t], b + rows[j, t], c + rows[k, t], d + rows[m, t]
            out[i, t], out[j, t], out[k, t], out[m, t] = a, b, c, d
