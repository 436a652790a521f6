"""Filter application: one filter a trace, or filters blended between windows."""

import numpy as np

from gpuime.backends.cpu.simd import LANES, aligned_zeros, copy, fma, kernel, load, splat, store

SPAN = 4 * LANES  # four independent sums hide the latency of a multiply-add


@kernel
def convolve(models: np.ndarray, filters: np.ndarray, lags: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    _, count, traces, samples = models.shape
    margin = np.abs(lags).max()
    width = samples + 2 * margin + SPAN
    padded, result = np.zeros((count, width), np.float32), aligned_zeros(samples + SPAN)
    for r in range(start, stop):
        g, x = r // traces, r % traces
        taps = filters[g, x % filters.shape[1]]
        for m in range(count):
            copy(models[g, m, x], padded[m, margin:])
        for t in range(0, samples, SPAN):
            s0 = s1 = s2 = s3 = splat(0)
            for m in range(count):
                for tap in range(len(lags)):
                    f, i = splat(taps[m, tap]), m * width + margin + t - lags[tap]
                    s0, s1 = fma(f, load(padded, i), s0), fma(f, load(padded, i + LANES), s1)
                    s2, s3 = fma(f, load(padded, i + 2 * LANES), s2), fma(f, load(padded, i + 3 * LANES), s3)
            store(result, t, s0)
            store(result, t + LANES, s1)
            store(result, t + 2 * LANES, s2)
            store(result, t + 3 * LANES, s3)
        copy(result[:samples], out[g, x])


@kernel
def between(index: int, cell: int, cells: int) -> tuple[int, int, np.float32]:
    """The two cells whose centres bracket an index, and the weight of the second."""
    position = min(max((index + 0.5) / cell - 0.5, 0.0), cells - 1.0)
    return int(position), min(int(position) + 1, cells - 1), np.float32(position - int(position))


@kernel
def convolve_windows(
    models: np.ndarray,
    filters: np.ndarray,
    lags: np.ndarray,
    cell: tuple[int, int],
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    _, count, traces, samples = models.shape
    across, down, taps = filters.shape[1], filters.shape[2], len(lags)
    margin = np.abs(lags).max()
    width, pitch = samples + 2 * margin + LANES, (samples + LANES) // LANES * LANES
    padded, result = np.zeros((count, width), np.float32), aligned_zeros(pitch)
    upper, lower, part = np.empty(samples, np.uint32), np.empty(samples, np.uint32), np.empty(samples, np.float32)
    for t in range(samples):
        upper[t], lower[t], part[t] = between(t, cell[1], down)
    # Two bands of cells, expanded to a coefficient for every sample. Band b lives in slot b % 2.
    expanded, held = aligned_zeros(2 * count * taps * pitch), np.full(2, -1)
    for r in range(start, stop):
        g, x = r // traces, r % traces
        left, right, share = between(x, cell[0], across)
        for band in (left, right):
            if held[band % 2] != g * across + band:
                held[band % 2] = g * across + band
                for c in range(count * taps):
                    row, values = (
                        expanded[(band % 2 * count * taps + c) * pitch :],
                        filters[g, band, :, c // taps, c % taps],
                    )
                    for t in range(samples):
                        row[t] = values[upper[t]] + part[t] * (values[lower[t]] - values[upper[t]])
        for m in range(count):
            copy(models[g, m, x], padded[m, margin:])
        for t in range(0, samples, LANES):
            value = splat(0)
            for m in range(count):
                for tap in range(taps):
                    a = load(expanded, ((left % 2 * count + m) * taps + tap) * pitch + t)
                    b = load(expanded, ((right % 2 * count + m) * taps + tap) * pitch + t)
                    value = fma(fma(splat(share), b - a, a), load(padded, m * width + margin + t - lags[tap]), value)
            store(result, t, value)
        copy(result[:samples], out[g, x])
