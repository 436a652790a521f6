"""Autocorrelations, and the Toeplitz systems that they make."""

import numpy as np

from gpuime.backends.base import PIVOT_FLOOR
from gpuime.backends.cpu.simd import (
    LANES,
    aligned_zeros,
    copy,
    fma,
    from_lanes,
    into_lanes,
    kernel,
    load,
    splat,
    store,
    total,
)


@kernel
def autocorrelate(rows: np.ndarray, first: int, out: np.ndarray, start: int, stop: int) -> None:
    """Lags a whole vector apart read the same vectors one step later, so three loads serve eight sums."""
    n, count = rows.shape[1], out.shape[1]
    padded, sums = aligned_zeros(n + first + count + 10 * LANES), np.empty(count + 4 * LANES, np.float32)
    for r in range(start, stop):
        copy(rows[r], padded)
        for group in range(0, count, 4 * LANES):
            for place in range(group, min(group + LANES, count), 2):
                lag = first + place
                a0, a1, a2 = load(padded, lag), load(padded, lag + LANES), load(padded, lag + 2 * LANES)
                b0, b1, b2 = load(padded, lag + 1), load(padded, lag + 1 + LANES), load(padded, lag + 1 + 2 * LANES)
                p0 = p1 = p2 = p3 = q0 = q1 = q2 = q3 = splat(0)
                for t in range(0, n - lag, LANES):
                    x, a3, b3 = (
                        load(padded, t),
                        load(padded, t + lag + 3 * LANES),
                        load(padded, t + lag + 1 + 3 * LANES),
                    )
                    p0, p1, p2, p3 = fma(x, a0, p0), fma(x, a1, p1), fma(x, a2, p2), fma(x, a3, p3)
                    q0, q1, q2, q3 = fma(x, b0, q0), fma(x, b1, q1), fma(x, b2, q2), fma(x, b3, q3)
                    a0, a1, a2, b0, b1, b2 = a1, a2, a3, b1, b2, b3
                tile = (total(p0), total(q0), total(p1), total(q1), total(p2), total(q2), total(p3), total(q3))
                for i in range(8):
                    sums[place + i // 2 * LANES + i % 2] = tile[i]
        copy(sums[:count], out[r])


@kernel
def _inverse(power: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    for lane in range(LANES):
        out[lane] = 1 / power[lane] if power[lane] > max(PIVOT_FLOOR * columns[lane], 1e-30) else 0


@kernel
def levinson(columns: np.ndarray, sides: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    """Systems start * LANES up to stop * LANES, one in each vector lane."""
    size = sides.shape[1] * LANES
    column, side, errors, solution = aligned_zeros(size), aligned_zeros(size), aligned_zeros(size), aligned_zeros(size)
    power, inverse = aligned_zeros(LANES), aligned_zeros(LANES)
    for group in range(start, stop):
        into_lanes(columns, group * LANES, column)
        into_lanes(sides, group * LANES, side)
        errors[:] = solution[:] = 0
        errors[:LANES] = 1
        copy(column[:LANES], power)
        _inverse(power, column, inverse)
        for m in range(0, size, LANES):
            mismatch = reached = splat(0)
            for i in range(0, m, LANES):
                lagged = load(column, m - i)
                mismatch, reached = fma(lagged, load(errors, i), mismatch), fma(lagged, load(solution, i), reached)
            reflection = mismatch * load(inverse, 0)
            store(power, 0, load(power, 0) * (splat(1) - reflection * reflection))
            _inverse(power, column, inverse)
            gain = (load(side, m) - reached) * load(inverse, 0)
            for i in range(0, m // 2 + 1, LANES):
                a, b, early, late = load(errors, i), load(errors, m - i), load(solution, i), load(solution, m - i)
                a, b = a - reflection * b, b - reflection * a
                store(errors, i, a)
                store(errors, m - i, b)
                store(solution, i, fma(gain, b, early))
                store(solution, m - i, fma(gain, a, late))
        from_lanes(solution, out, group * LANES)
