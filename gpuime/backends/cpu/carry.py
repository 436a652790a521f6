"""Sums under a windowed sinc: of the nodes around a trace, and of the samples around a delay."""

import numpy as np

from gpuime.backends.cpu.resample import add_held, workspace
from gpuime.backends.cpu.simd import LANES, MARGIN, aligned_zeros, copy, fma, kernel, load, read, splat, store, write
from gpuime.backends.steps.carrying import NO_WEIGHT, SINC_REACH

SINC_TAPS = 2 * SINC_REACH + 1


@kernel
def _sinc_around(place: np.float32, weights: np.ndarray) -> int:
    """The weights of the whole numbers around a place. Returns the first of those. One sine serves them all."""
    first = int(np.rint(place)) - SINC_REACH
    sine = np.sin(np.pi * (place - first))
    for k in range(SINC_TAPS):
        distance = np.float64(place) - (first + k)
        taper = max(1 - (distance / (SINC_REACH + 0.5)) ** 2, 0) ** 2
        weights[k], sine = sine / (np.pi * distance) * taper if distance else 1, -sine
    return first


@kernel
def carry(
    grids: np.ndarray,
    cells: np.ndarray,
    places: np.ndarray,
    gains: np.ndarray,
    changes: np.ndarray,
    steps: np.ndarray,
    table: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    _, nodes, n = grids.shape
    work, earlier = workspace(n, table), aligned_zeros(n + LANES)
    held, weights, rows = work[0][MARGIN : MARGIN + n], np.empty(SINC_TAPS, np.float32), np.empty(SINC_TAPS, np.int64)
    for r in range(start, stop):
        g, x = divmod(r, places.shape[1])
        first, used, whole = _sinc_around(places[g, x], weights), 0, np.float32(0)
        for k in range(SINC_TAPS):
            if abs(first + k) < nodes and abs(weights[k]) > NO_WEIGHT and gains[g, x]:
                weights[used], rows[used], whole = weights[k], abs(first + k) * n, whole + weights[k]
                used += 1
        moves = False
        for axis in range(steps.shape[1]):
            moves |= steps[g, axis] != 0
        grid, gain, target = grids[cells[g]].ravel(), splat(gains[g, x] / max(whole, np.float32(0.5))), out[g, x]
        level = held if moves else target
        for t in range(0, n, 2 * LANES):
            s0 = s1 = splat(0)
            for k in range(used):
                weight = splat(weights[k])
                s0, s1 = fma(weight, read(grid, rows[k] + t), s0), fma(weight, read(grid, rows[k] + t + LANES), s1)
            write(level, t, gain * s0)
            write(level, t + LANES, gain * s1)
        if moves:
            earlier[:] = target[:] = 0
            for axis in range(steps.shape[1]):
                change, step = changes[cells[g], axis, min(first + SINC_REACH, nodes - 1)], splat(steps[g, axis])
                for t in range(0, n, LANES):
                    store(earlier, t, fma(step, read(change, t), load(earlier, t)))
            add_held(np.float32(1), np.float32(1), earlier, work, target)


@kernel
def apply_statics(
    traces: np.ndarray, statics: np.ndarray, sign: float, half: int, out: np.ndarray, start: int, stop: int
) -> None:
    n, farthest = traces.shape[2], half + SINC_TAPS
    padded, weights = aligned_zeros(n + 2 * half + 2 * LANES), np.empty(SINC_TAPS, np.float32)
    for r in range(start, stop):
        g, x = divmod(r, traces.shape[1])
        delay, gain, target = sign * statics[g, x, 0], splat(np.exp(sign * statics[g, x, 1])), out[g, x]
        first = _sinc_around(np.float32(delay if abs(delay) < farthest else farthest), weights)
        copy(traces[g, x], padded[half:])
        for t in range(0, n, 2 * LANES):
            s0 = s1 = splat(0)
            for lag in range(max(first, -half), min(first + SINC_TAPS, half + 1)):
                weight, i = splat(weights[np.uint64(lag - first)]), half + t - lag
                s0, s1 = fma(weight, load(padded, i), s0), fma(weight, load(padded, i + LANES), s1)
            write(target, t, gain * s0)
            write(target, t + LANES, gain * s1)
