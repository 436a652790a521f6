"""The statics of a gather in one sweep. Only the traces that the window of the misfit reaches are held."""

from typing import Any

import numpy as np

from gpuime.backends.cpu.resample import add_moved, room_for_slowness, slowness_along, workspace
from gpuime.backends.cpu.simd import LANES, aligned_zeros, fma, kernel, load, read, splat, store, total, where_either
from gpuime.backends.rules import StaticsRule
from gpuime.backends.steps.statics import (
    BEST_MATCH,
    LEAST_SINE,
    LEAST_SPREAD,
    LINE_REACH,
    MISFIT_REACH,
    MISFIT_TRACES,
    MOST_SINE,
    QUIET,
    SPREAD,
    TINY,
)

HELD = 2 * MISFIT_REACH + 1  # trace i has the row i % HELD


@kernel
def _misfit(own: np.ndarray, following: np.ndarray, out: np.ndarray) -> None:
    for t in range(0, len(own), LANES):
        a, b = read(own, t), read(following, t)
        mean, difference = (a + b) * splat(0.5), where_either(a, a, where_either(b, b, b - a))
        store(out, t, fma(difference, difference, splat(BEST_MATCH) * mean * mean))


@kernel
def _step(
    own: np.ndarray, following: np.ndarray, misfit: np.ndarray, times: np.ndarray, half: int, means: np.ndarray
) -> tuple[float, float]:
    """The delay and the log amplitude of the next trace. `misfit` starts `half` samples early, and `means` one."""
    n, energy = len(own), splat(0)
    for t in range(0, n, LANES):
        mean = (read(own, t) + read(following, t)) * splat(0.5)
        energy = fma(mean, mean, energy)
        store(means, t + 1, mean)
    means[0], means[n + 1] = means[2], means[n - 1]  # so that the ends have no slope
    floor = splat(total(energy) * (BEST_MATCH * QUIET / n) + TINY)
    shared = slopes = squares = before = after = splat(0)
    for t in range(0, n, LANES):
        early, late = load(misfit, t + half), splat(0)
        for lag in range(half):
            early, late = early + load(misfit, t + lag), late + load(misfit, t + half + 1 + lag)
        a, b, mean = read(own, t), read(following, t), load(means, t + 1)
        weight = read(times, t) / fma(early + late, splat(1 / (2 * half + 1)), floor)
        weight, slope = (
            where_either(a, a, where_either(b, b, weight)),
            (load(means, t + 2) - load(means, t)) * splat(0.5),
        )
        shared, slopes = fma(weight * slope, b - a, shared), fma(weight * slope, slope, slopes)
        squares, before, after = (
            fma(weight * mean, mean, squares),
            fma(weight * a, a, before),
            fma(weight * b, b, after),
        )
    sine = min(max(np.sqrt((total(slopes) + TINY) / (total(squares) + TINY)), LEAST_SINE), MOST_SINE)
    delay = -2 * np.arctan2(total(shared) * sine, 2 * (total(slopes) + TINY)) / np.arcsin(sine)
    return delay, np.log((total(after) + TINY) / (total(before) + TINY)) / 2


@kernel
def _less_the_line(values: np.ndarray, offsets: np.ndarray, window: np.ndarray) -> np.ndarray:
    out = np.empty_like(values)
    for i in range(len(values)):
        count = first = second = 0.0
        level, tilt = (0.0, 0.0), (0.0, 0.0)
        for j in range(max(i - len(window) + 1, 0), min(i + len(window), len(values))):
            weight, apart, a, b = window[abs(j - i)], offsets[j] - offsets[i], values[j, 0], values[j, 1]
            count, first, second = count + weight, first + weight * apart, second + weight * apart * apart
            level = level[0] + weight * a, level[1] + weight * b
            tilt = tilt[0] + weight * apart * a, tilt[1] + weight * apart * b
        second = second * SPREAD + LEAST_SPREAD
        for part in range(2):
            out[i, part] = values[i, part] - (second * level[part] - first * tilt[part]) / (
                count * second - first * first + TINY
            )
    return out


@kernel
def _gaussian(deviation: float, reach: float) -> Any:
    window = np.empty(int(reach) + 1)
    for apart in range(len(window)):
        window[apart] = np.exp(-0.5 * (apart / deviation) ** 2)
    return window


@kernel
def measure_statics(
    traces: np.ndarray,
    order: np.ndarray,
    counts: np.ndarray,
    distances: np.ndarray,
    slowness: np.ndarray,
    times: np.ndarray,
    rule: StaticsRule,
    table: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """One unit of work is a gather."""
    n, half = traces.shape[2], rule.half
    pitch = (n // LANES + 1) * LANES
    work, room, along = workspace(n, table), room_for_slowness(n), np.zeros(n, np.float32)
    following, misfits = np.empty((HELD, n), np.float32), aligned_zeros(HELD * pitch)
    across, means = aligned_zeros(pitch + 2 * half), aligned_zeros(pitch + 2)
    around, line = _gaussian(MISFIT_TRACES, float(MISFIT_REACH)), _gaussian(rule.smooth, LINE_REACH * rule.smooth)
    shares = np.empty(HELD, np.float32)
    for g in range(start, stop):
        count, live = counts[g], order[g]
        offsets, sums = np.empty(count, np.float32), np.zeros((count + 1, 2))
        for i in range(count):
            offsets[i] = distances[g, live[i]]
        misfits[:] = out[g] = 0
        for newest in range(count + MISFIT_REACH):
            if newest < count:
                moved = following[newest % HELD]
                moved[:] = 0
                if newest + 1 < count:
                    own, other = offsets[newest], offsets[newest + 1]
                    shift = np.float32(0) if rule.flat else (other - own) * (other + own)
                    if shift:
                        slowness_along(slowness[g], own * own, room, along)
                    add_moved(traces[g, live[newest + 1]], np.float32(1), shift, along, work, moved)
                _misfit(traces[g, live[newest]], moved, misfits[newest % HELD * pitch :])
            i = newest - MISFIT_REACH
            if i < 0:
                continue
            for j in range(i - MISFIT_REACH, newest + 1):
                shares[j % HELD] = around[abs(j - i)] if 0 <= j < count else 0
            for t in range(0, n, LANES):
                value = splat(0)
                for row in range(HELD):
                    value = fma(splat(shares[row]), load(misfits, row * pitch + t), value)
                store(across, half + t, value)
            delay, log_scalar = _step(traces[g, live[i]], following[i % HELD], across, times, half, means)
            sums[i + 1, 0], sums[i + 1, 1] = sums[i, 0] + delay, sums[i, 1] + log_scalar
        statics = _less_the_line(_less_the_line(sums[:count], offsets, line), offsets, line)
        for i in range(count):
            out[g, live[i], 0], out[g, live[i], 1] = statics[i, 0], statics[i, 1]
