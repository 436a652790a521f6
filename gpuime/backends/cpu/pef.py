"""Prediction-error filters over shuffled offsets. The cube is never built: a table names each trace's neighbours."""

import numpy as np

from gpuime.backends.base import PEF_DAMPING, PEF_SILENCE, PEF_TAPS
from gpuime.backends.cpu.convolve import between
from gpuime.backends.cpu.simd import LANES, aligned_zeros, copy, fma, kernel, load, splat, store, total

SPAN = 3 * LANES  # one look-up serves three vectors


@kernel
def _filtered(tile: np.ndarray, places: np.ndarray, taps: np.ndarray, pitch: int, out: np.ndarray) -> float:
    """Each row of `places` through the taps. Returns the energy."""
    energy = splat(0)
    for row in range(len(places)):
        for t in range(0, pitch, SPAN):
            a = b = c = splat(0)
            for tap in range(len(taps)):
                f, i = splat(taps[tap]), places[row, tap] + t
                a, b = fma(f, load(tile, i), a), fma(f, load(tile, i + LANES), b)
                c = fma(f, load(tile, i + 2 * LANES), c)
            store(out, row * pitch + t, a)
            store(out, row * pitch + t + LANES, b)
            store(out, row * pitch + t + 2 * LANES, c)
            energy = energy + fma(a, a, fma(b, b, c * c))
    return total(energy)


@kernel
def _correlated(tile: np.ndarray, places: np.ndarray, errors: np.ndarray, pitch: int, sums: np.ndarray) -> None:
    """For each tap, a vector of partial sums of its samples times the errors."""
    sums[:] = 0
    for row in range(len(places)):
        for t in range(0, pitch, SPAN):
            j = row * pitch + t
            a, b, c = load(errors, j), load(errors, j + LANES), load(errors, j + 2 * LANES)
            for tap in range(PEF_TAPS):
                i = places[row, tap] + t
                partial = fma(a, load(tile, i), fma(b, load(tile, i + LANES), load(sums, tap * LANES)))
                store(sums, tap * LANES, fma(c, load(tile, i + 2 * LANES), partial))


@kernel
def estimate(
    traces: np.ndarray,
    neighbours: np.ndarray,
    cell: tuple[int, int],
    steps: int,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """One unit of work is a band of one gather."""
    count, samples, orders = traces.shape[1], traces.shape[2], neighbours.shape[2]
    pitch = -(-2 * cell[1] // SPAN) * SPAN
    tile, sums = aligned_zeros((count + 1) * pitch), aligned_zeros(PEF_TAPS * LANES)  # the tile's first row is zero
    errors = aligned_zeros(min(2 * cell[0], count) * orders * pitch)
    gradient, direction = np.zeros(PEF_TAPS, np.float32), np.zeros(PEF_TAPS, np.float32)
    for unit in range(start, stop):
        g, band = unit // out.shape[1], unit % out.shape[1]
        first = band * cell[0] - cell[0] // 2
        first, end = min(max(first, 0), count), min(first + 2 * cell[0], count)
        places = np.empty(((end - first) * orders, PEF_TAPS + 1), np.int32)
        for row in range(len(places)):
            for tap in range(PEF_TAPS):
                places[row, tap] = (neighbours[g, first + row // orders, row % orders, tap] + 1) * pitch
            places[row, PEF_TAPS] = (first + row // orders + 1) * pitch
        taps = np.zeros(PEF_TAPS + 1, np.float32)
        taps[PEF_TAPS] = -1  # the trace itself
        for window in range(out.shape[2]):
            top = window * cell[1] - cell[1] // 2
            tile[:], energy = 0, np.float32(0)
            for x in range(count):
                copy(traces[g, x, max(top, 0) : min(top + 2 * cell[1], samples)], tile[(x + 1) * pitch :])
            own = tile[(first + 1) * pitch : (end + 1) * pitch]
            for i in range(len(own)):
                energy += own[i] * own[i]
            damping, before = PEF_DAMPING * orders * energy + PEF_SILENCE, np.inf
            for _ in range(steps if window else PEF_TAPS):
                _filtered(tile, places, taps, pitch, errors)
                _correlated(tile, places, errors, pitch, sums)
                size, slope, norm = 1e-20, 0.0, 1e-20
                for tap in range(PEF_TAPS):
                    gradient[tap] = -total(load(sums, tap * LANES)) / damping - taps[tap]
                    size += gradient[tap] ** 2
                for tap in range(PEF_TAPS):
                    direction[tap] = gradient[tap] + size / before * direction[tap]
                    slope, norm = slope + gradient[tap] * direction[tap], norm + direction[tap] ** 2
                before, length = size, slope / (_filtered(tile, places, direction, pitch, errors) / damping + norm)
                for tap in range(PEF_TAPS):
                    taps[tap] += length * direction[tap]
            copy(taps[:PEF_TAPS], out[g, band, window])


@kernel
def convolve(
    traces: np.ndarray,
    neighbours: np.ndarray,
    filters: np.ndarray,
    cell: tuple[int, int],
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """The orders share a coefficient, so they are summed before it is applied."""
    count, samples, orders, down = traces.shape[1], traces.shape[2], neighbours.shape[2], filters.shape[2]
    pitch = -(-samples // SPAN) * SPAN
    padded, result, held = aligned_zeros((count + 1) * pitch), aligned_zeros(pitch), -1
    expanded, bands = aligned_zeros(2 * PEF_TAPS * pitch), (-1, -1, -1)
    for r in range(start, stop):
        g, x = r // count, r % count
        if held != g:
            held = g
            for row in range(count):
                copy(traces[g, row], padded[(row + 1) * pitch :])
        left, right, share = between(x, cell[0], filters.shape[1])
        if bands != (g, left, right):
            bands = (g, left, right)
            for t in range(samples):
                upper, lower, part = between(t, cell[1], down)
                for c in range(2 * PEF_TAPS):
                    band, tap = right if c >= PEF_TAPS else left, c % PEF_TAPS
                    above = filters[g, band, upper, tap]
                    expanded[c * pitch + t] = (above + part * (filters[g, band, lower, tap] - above)) / orders
        around = neighbours[g, x]
        for t in range(0, pitch, SPAN):
            result[t : t + SPAN] = 0
            for tap in range(PEF_TAPS):
                a = b = c3 = splat(0)
                for order in range(orders):
                    i = (around[order, tap] + 1) * pitch + t
                    a, b, c3 = a + load(padded, i), b + load(padded, i + LANES), c3 + load(padded, i + 2 * LANES)
                for i, summed in ((t, a), (t + LANES, b), (t + 2 * LANES, c3)):
                    near, far = load(expanded, tap * pitch + i), load(expanded, (PEF_TAPS + tap) * pitch + i)
                    store(result, i, fma(fma(splat(share), far - near, near), summed, load(result, i)))
        copy(result[:samples], out[g, x])
