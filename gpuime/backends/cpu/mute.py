"""Find and keep the data's mutes."""

import numpy as np

from gpuime.backends.cpu.simd import LANES, exact_kernel, has_a_zero, read, splat, where_either, write


@exact_kernel
def mute_row(values: np.ndarray, sign: np.float32, trace: np.ndarray, target: np.ndarray) -> None:
    """The target may be the values, but not the trace."""
    for t in range(0, len(trace), LANES):
        own, value = read(trace, t), splat(sign) * read(values, t)
        if t and has_a_zero(own):
            before = read(trace, t - 1)
            value = where_either(own, where_either(before, before, read(trace, t + 1)), value)
        write(target, t, value)
    for t in range(min(LANES, len(trace))):  # no vector can start before the trace
        if trace[t] == 0 and not (0 < t < len(trace) - 1 and trace[t - 1] != 0 and trace[t + 1] != 0):
            target[t] = 0


@exact_kernel
def mute(values: np.ndarray, data: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    for row in range(start, stop):
        g, x = divmod(row, data.shape[1])
        mute_row(values[g, x], np.float32(1), data[g, x], out[g, x])


@exact_kernel
def running_sum(rows: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    """Four rows at a time, since each addition must wait for the one before it."""
    for i in range(start, stop, 4):
        j, k, m = min(i + 1, stop - 1), min(i + 2, stop - 1), min(i + 3, stop - 1)
        a = b = c = d = np.float32(0)
        for t in range(rows.shape[1]):
            a, b, c, d = a + rows[i, t], b + rows[j, t], c + rows[k, t], d + rows[m, t]
            out[i, t], out[j, t], out[k, t], out[m, t] = a, b, c, d
