"""Filter application: one filter a trace, or filters blended between windows."""

import numpy as np

from gpuime.backends.cpu.simd import LANES, aligned_zeros, copy, fma, kernel, load, read, splat, store, write

SPAN = 4 * LANES  # four independent sums hide the latency of a multiply-add


@kernel
def convolve(
    models: np.ndarray,
    filters: np.ndarray,
    lags: np.ndarray,
    profile: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    _, count, traces, samples = models.shape
    margin = np.abs(lags).max()
    width = samples + 2 * margin + SPAN
    padded = np.zeros((count, width), np.float32)
    for r in range(start, stop):
        g, x = r // traces, r % traces
        taps, target = filters[g, x % filters.shape[1]], out[g, x]
        for m in range(count):
            copy(models[g, m, x], padded[m, margin:])
        for t in range(0, samples, SPAN):
            s0 = s1 = s2 = s3 = splat(0)
            for m in range(count):
                for tap in range(len(lags)):
                    f, i = splat(taps[m, tap]), m * width + margin + t - lags[tap]
                    s0, s1 = fma(f, load(padded, i), s0), fma(f, load(padded, i + LANES), s1)
                    s2, s3 = fma(f, load(padded, i + 2 * LANES), s2), fma(f, load(padded, i + 3 * LANES), s3)
            write(target, t, s0 * read(profile, t))
            write(target, t + LANES, s1 * read(profile, t + LANES))
            write(target, t + 2 * LANES, s2 * read(profile, t + 2 * LANES))
            write(target, t + 3 * LANES, s3 * read(profile, t + 3 * LANES))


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
    width, pitch = samples + 2 * margin + LANES, (samples + 2 * LANES) // LANES * LANES
    padded, part = np.zeros((count, width), np.float32), np.zeros(samples + LANES, np.float32)
    ends = np.zeros(down + 1, np.int64)  # of the samples that lie from each cell's centre to the next one's
    for t in range(samples):
        upper, _, part[t] = between(t, cell[1], down)
        ends[upper + 1] = t + 1
    # Two bands of cells, expanded to a coefficient for every sample. Band b lives in slot b % 2.
    expanded, held = aligned_zeros(2 * count * taps * pitch), np.full(2, -1)
    for r in range(start, stop):
        g, x = r // traces, r % traces
        left, right, share = between(x, cell[0], across)
        for band in (left, right):
            if held[band % 2] != g * across + band:
                held[band % 2] = g * across + band
                for c in range(count * taps):
                    row, m, tap = (band % 2 * count * taps + c) * pitch, c // taps, c % taps
                    for d in range(down):  # what passes a cell's end is written over by the next
                        value, following = filters[g, band, d, m, tap], filters[g, band, min(d + 1, down - 1), m, tap]
                        for t in range(ends[d], ends[d + 1], LANES):
                            store(expanded, row + t, fma(load(part, t), splat(following - value), splat(value)))
        target = out[g, x]
        for m in range(count):
            copy(models[g, m, x], padded[m, margin:])
        for t in range(0, samples, LANES):
            value = splat(0)
            for m in range(count):
                for tap in range(taps):
                    a = load(expanded, ((left % 2 * count + m) * taps + tap) * pitch + t)
                    b = load(expanded, ((right % 2 * count + m) * taps + tap) * pitch + t)
                    value = fma(fma(splat(share), b - a, a), load(padded, m * width + margin + t - lags[tap]), value)
            write(target, t, value)
