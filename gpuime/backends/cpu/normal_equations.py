"""Weighted normal equations, built from 3 x 3 register tiles over a design matrix that stays in cache."""

from typing import Any

import numpy as np

from gpuime.backends.cpu.simd import LANES, aligned_zeros, copy, fma, kernel, load, splat, store, total

CHUNK = 256  # samples in the design matrix at once
PITCH = CHUNK + LANES


@kernel
def _accumulate(design: np.ndarray, columns: int, length: int, sums: np.ndarray) -> None:
    """Add the upper tiles of A' A. Nine sums and six operands fit the sixteen registers of AVX2."""
    for c in range(columns):
        store(design, c * PITCH + length, splat(0))
    for i in range(0, columns, 3):
        for j in range(i, columns, 3):
            s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = splat(0)
            for t in range(0, length, LANES):
                left, right = i * PITCH + t, j * PITCH + t
                b0, b1, b2 = load(design, right), load(design, right + PITCH), load(design, right + 2 * PITCH)
                a0, a1, a2 = load(design, left), load(design, left + PITCH), load(design, left + 2 * PITCH)
                s00, s01, s02 = fma(a0, b0, s00), fma(a0, b1, s01), fma(a0, b2, s02)
                s10, s11, s12 = fma(a1, b0, s10), fma(a1, b1, s11), fma(a1, b2, s12)
                s20, s21, s22 = fma(a2, b0, s20), fma(a2, b1, s21), fma(a2, b2, s22)
            _add(sums, (i * columns + j) * LANES, s00, s01, s02)
            _add(sums, ((i + 1) * columns + j) * LANES, s10, s11, s12)
            _add(sums, ((i + 2) * columns + j) * LANES, s20, s21, s22)


@kernel
def _add(sums: np.ndarray, place: int, first: Any, second: Any, third: Any) -> None:
    store(sums, place, load(sums, place) + first)
    store(sums, place + LANES, load(sums, place + LANES) + second)
    store(sums, place + 2 * LANES, load(sums, place + 2 * LANES) + third)


@kernel
def normal_equations(
    models: np.ndarray,
    data: np.ndarray,
    weights: np.ndarray,
    lags: np.ndarray,
    cell: tuple[int, int],
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """One unit of work is a band of cell[0] traces of one gather."""
    _, count, traces, samples = models.shape
    across, down, size = out.shape[1:4]
    columns = (size + 2) // 3 * 3
    margin = np.abs(lags).max()
    width = samples + 2 * margin + LANES
    band = np.zeros((cell[0], count + 2, width), np.float32)
    sources = np.empty(size, np.int64)
    for c in range(size - 1):
        sources[c] = c // len(lags) * width + margin - lags[c % len(lags)]
    sources[size - 1] = count * width + margin
    design, sums = aligned_zeros(columns * PITCH), aligned_zeros(columns * columns * LANES)
    for unit in range(start, stop):
        g, first = unit // across, unit % across * cell[0]
        rows = min(cell[0], traces - first)
        for x in range(rows):
            for m in range(count):
                copy(models[g, m, first + x], band[x, m, margin:])
            copy(data[g, first + x], band[x, count, margin:])
            given, roots = weights[g, first + x], band[x, count + 1, margin:]
            for t in range(samples):
                roots[t] = np.sqrt(given[t])
        for d in range(down):
            filled, end = 0, min((d + 1) * cell[1], samples)
            for x in range(rows):
                for t in range(d * cell[1], end, LANES):
                    base = x * (count + 2) * width + t
                    root = load(band, base + (count + 1) * width + margin)
                    for c in range(size):
                        store(design, c * PITCH + filled, root * load(band, base + sources[c]))
                    filled += min(LANES, end - t)
                    if filled > CHUNK - LANES:
                        _accumulate(design, columns, filled, sums)
                        filled = 0
            if filled:
                _accumulate(design, columns, filled, sums)
            target = out[g, unit % across, d]
            for i in range(size):
                for j in range(i, size):
                    target[i, j] = target[j, i] = total(load(sums, (i * columns + j) * LANES))
                    store(sums, (i * columns + j) * LANES, splat(0))
