"""Weighted normal equations, built from 4 x 4 register tiles over a design matrix that stays in cache."""

import numpy as np

from gpuime.backends.cpu.simd import LANES, aligned_zeros, copy, fma, kernel, load, splat, store, total

CHUNK = 384  # samples in the design matrix at once
PITCH = CHUNK + 2 * LANES


@kernel
def _accumulate(design: np.ndarray, columns: int, length: int, sums: np.ndarray) -> None:
    """Add the upper tiles of A' W A. `design` holds the columns of A, then the weights."""
    weights = columns * PITCH
    store(design, weights + length, splat(0))
    for i in range(0, columns, 4):
        for j in range(i, columns, 4):
            s00 = s01 = s02 = s03 = s10 = s11 = s12 = s13 = splat(0)
            s20 = s21 = s22 = s23 = s30 = s31 = s32 = s33 = splat(0)
            for t in range(0, length, LANES):
                w, left, right = load(design, weights + t), i * PITCH + t, j * PITCH + t
                b0, b1 = load(design, right), load(design, right + PITCH)
                b2, b3 = load(design, right + 2 * PITCH), load(design, right + 3 * PITCH)
                a = w * load(design, left)
                s00, s01, s02, s03 = fma(a, b0, s00), fma(a, b1, s01), fma(a, b2, s02), fma(a, b3, s03)
                a = w * load(design, left + PITCH)
                s10, s11, s12, s13 = fma(a, b0, s10), fma(a, b1, s11), fma(a, b2, s12), fma(a, b3, s13)
                a = w * load(design, left + 2 * PITCH)
                s20, s21, s22, s23 = fma(a, b0, s20), fma(a, b1, s21), fma(a, b2, s22), fma(a, b3, s23)
                a = w * load(design, left + 3 * PITCH)
                s30, s31, s32, s33 = fma(a, b0, s30), fma(a, b1, s31), fma(a, b2, s32), fma(a, b3, s33)
            tile = (
                total(s00), total(s01), total(s02), total(s03), total(s10), total(s11), total(s12), total(s13),
                total(s20), total(s21), total(s22), total(s23), total(s30), total(s31), total(s32), total(s33),
            )  # fmt: skip
            for place in range(16):
                sums[i + place // 4, j + place % 4] += tile[place]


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
    columns = (size + 3) // 4 * 4
    margin = np.abs(lags).max()
    width = samples + 2 * margin + LANES
    band = np.zeros((cell[0], count + 2, width), np.float32)
    sources = np.empty(size, np.int64)
    for c in range(size - 1):
        sources[c] = c // len(lags) * width + margin - lags[c % len(lags)]
    sources[size - 1] = count * width + margin
    design, sums = aligned_zeros((columns + 1) * PITCH), np.empty((columns, columns), np.float32)
    for unit in range(start, stop):
        g, first = unit // across, unit % across * cell[0]
        rows = min(cell[0], traces - first)
        for x in range(rows):
            for m in range(count):
                copy(models[g, m, first + x], band[x, m, margin:])
            copy(data[g, first + x], band[x, count, margin:])
            copy(weights[g, first + x], band[x, count + 1, margin:])
        for d in range(down):
            sums[:] = 0
            filled, end = 0, min((d + 1) * cell[1], samples)
            for x in range(rows):
                for t in range(d * cell[1], end, LANES):
                    base = x * (count + 2) * width + t
                    for c in range(size):
                        store(design, c * PITCH + filled, load(band, base + sources[c]))
                    store(design, columns * PITCH + filled, load(band, base + (count + 1) * width + margin))
                    filled += min(LANES, end - t)
                    if filled > CHUNK - LANES:
                        _accumulate(design, columns, filled, sums)
                        filled = 0
            if filled:
                _accumulate(design, columns, filled, sums)
            target = out[g, unit % across, d]
            for i in range(size):
                for j in range(i, size):
                    target[i, j] = target[j, i] = sums[i, j]
