"""Prediction-error filters over shuffled offsets. The cube is never built: a table names each trace's neighbours."""

import numpy as np

from gpuime.backends.base import PEF_DAMPING, PEF_SILENCE, PEF_TAPS
from gpuime.backends.cpu.convolve import between
from gpuime.backends.cpu.simd import LANES, aligned_zeros, copy, fma, kernel, load, splat, store

SPAN = 3 * LANES  # one look-up serves three vectors
CELLS = 2 * LANES  # of time, whose products lie side by side
COLUMNS = PEF_TAPS + 1  # the stencil, then the trace itself
PAIRS = COLUMNS * (COLUMNS + 1) // 2


@kernel
def _pair(i: int, j: int) -> int:
    """The place of an element of a symmetric matrix, in its lower triangle."""
    return max(i, j) * (max(i, j) + 1) // 2 + min(i, j)


@kernel
def _look_ups(neighbours: np.ndarray) -> np.ndarray:
    """(PAIRS, traces x orders): the product of two traces that each equation adds to each normal one."""
    count, orders = neighbours.shape[:2]
    traces, places = np.empty((COLUMNS, count * orders), np.int32), np.empty((PAIRS, count * orders), np.uint32)
    for row in range(count * orders):
        traces[:PEF_TAPS, row], traces[PEF_TAPS, row] = neighbours[row // orders, row % orders], row // orders
    for a in range(COLUMNS):
        for b in range(a + 1):
            target, one, other = places[_pair(a, b)], traces[a], traces[b]
            for row in range(len(target)):
                target[row] = _pair(one[row] + 1, other[row] + 1)  # trace 0 is zero, for an absent neighbour
    return places


@kernel
def _products(traces: np.ndarray, first: int, length: int, tile: np.ndarray, out: np.ndarray) -> None:
    """Of every two traces, over CELLS stretches of that length from the sample `first` on."""
    pitch = length * CELLS
    for x in range(len(traces)):
        for cell in range(CELLS):
            for i in range(length):
                t = first + cell * length + i
                tile[x * pitch + i * CELLS + cell] = traces[x, t] if 0 <= t < traces.shape[1] else 0
    for x in range(len(traces)):
        for other in range(x + 1):
            early = late = splat(0)
            for i in range(0, pitch, CELLS):
                a, b = x * pitch + i, other * pitch + i
                early, late = (
                    fma(load(tile, a), load(tile, b), early),
                    fma(load(tile, a + LANES), load(tile, b + LANES), late),
                )
            store(out, _pair(x + 1, other + 1) * CELLS, early)
            store(out, _pair(x + 1, other + 1) * CELLS + LANES, late)


@kernel
def _descend(normal: np.ndarray, taps: np.ndarray, steps: int, work: np.ndarray) -> None:
    """Conjugate gradients on the normal equations, whose last row holds the right-hand side and the energy."""
    damping, before = np.float32(PEF_DAMPING * normal[PEF_TAPS, PEF_TAPS] + PEF_SILENCE), np.inf
    gradient, direction = work[0], work[1]
    direction[:] = 0
    for _ in range(steps):
        size, slope, curvature = 1e-20, 0.0, 1e-20
        for a in range(PEF_TAPS):
            left = normal[PEF_TAPS, a]
            for b in range(PEF_TAPS):
                left -= normal[a, b] * taps[b]
            gradient[a] = left / damping - taps[a]
            size += gradient[a] ** 2
        for a in range(PEF_TAPS):
            direction[a] = gradient[a] + size / before * direction[a]
        for a in range(PEF_TAPS):
            bent = np.float32(0)
            for b in range(PEF_TAPS):
                bent += normal[a, b] * direction[b]
            slope, curvature = (
                slope + gradient[a] * direction[a],
                curvature + direction[a] * (bent / damping + direction[a]),
            )
        for a in range(PEF_TAPS):
            taps[a] += slope / curvature * direction[a]
        before = size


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
    """One unit of work is a gather.

    Every order holds the same traces, so the normal equations are sums of the products of two traces, which are
    computed once. A subcube is two by two cells of them.
    """
    count, orders, (bands, windows) = traces.shape[1], neighbours.shape[2], out.shape[1:3]
    tile, products = aligned_zeros(count * cell[1] * CELLS), aligned_zeros((_pair(count, count) + 1) * CELLS)
    cells = np.empty((bands + 1, PAIRS, (windows // CELLS + 1) * CELLS), np.float32)
    normal, work = np.empty((COLUMNS, COLUMNS), np.float32), np.empty((2, PEF_TAPS), np.float32)
    edges = np.minimum(np.maximum(np.arange(bands + 2) * cell[0] - cell[0] // 2, 0), count) * orders
    for g in range(start, stop):
        places = _look_ups(neighbours[g])
        for first in range(0, cells.shape[2], CELLS):
            _products(traces[g], first * cell[1] - cell[1] // 2, cell[1], tile, products)
            for pair in range(PAIRS):
                for band in range(bands + 1):
                    early = late = splat(0)
                    for place in places[pair, edges[band] : edges[band + 1]]:
                        early, late = (
                            early + load(products, place * CELLS),
                            late + load(products, place * CELLS + LANES),
                        )
                    store(cells[band, pair], first, early)
                    store(cells[band, pair], first + LANES, late)
        for band in range(bands):
            subcubes = np.ascontiguousarray((cells[band] + cells[band + 1]).T)
            taps = np.zeros(PEF_TAPS, np.float32)
            for window in range(windows):
                pair = 0
                for a in range(COLUMNS):
                    for b in range(a + 1):
                        normal[a, b] = normal[b, a] = subcubes[window, pair] + subcubes[window + 1, pair]
                        pair += 1
                _descend(normal, taps, steps if window else PEF_TAPS, work)
                copy(taps, out[g, band, window])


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
