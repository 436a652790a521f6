"""The filters of small windows, with one band of traces in each vector lane.

The sums, tapers and solves then need no shuffle, and only the normal equations of a few bands are ever stored. The
bands of all gathers stand in one row, with an empty one after each gather. The first and the last lane serve only as
the neighbours of the others.
"""

from typing import Any

import numpy as np

from gpuime.backends.base import PIVOT_FLOOR
from gpuime.backends.cpu.simd import (
    LANES,
    aligned_zeros,
    at_least,
    fma,
    kernel,
    load,
    picked_into_lanes,
    splat,
    store,
    where_above,
    where_either,
)
from gpuime.backends.rules import WindowRule
from gpuime.backends.steps.windows import LEAST_UNEXPLAINED, TINY, TRIAL_DAMPING


@kernel
def _weights(model: np.ndarray, data: np.ndarray, floor: np.ndarray, half: int, weights: np.ndarray, n: int) -> None:
    """The data, which starts `half` samples late, becomes the residual. The weights hold what is usable."""
    first = max(half, 0) * LANES
    for i in range(0, n * LANES, LANES):
        store(data, first + i, load(data, first + i) - load(model, i))
    for i in range(0, n * LANES, LANES):
        energy = splat(0)
        for k in range(2 * half + 1):
            residual = load(data, i + k * LANES)
            energy = fma(residual, residual, energy)
        usable, variance = load(weights, i), fma(energy, splat(1 / (2 * half + 1)), load(floor, i))
        store(weights, i, where_either(usable, usable, usable / variance))


@kernel
def _add_products(
    columns: np.ndarray, starts: np.ndarray, weights: np.ndarray, first: int, end: int, sums: np.ndarray, place: int
) -> None:
    """Of one cell of one trace: the upper triangle, row by row. Three sums at a time share a weighted column."""
    size = len(starts)
    for i in range(size):
        for j in range(i, size, 3):
            own, a, b, c = starts[i], starts[j], starts[min(j + 1, size - 1)], starts[min(j + 2, size - 1)]
            s0 = s1 = s2 = splat(0)
            for t in range(first * LANES, end * LANES, LANES):
                weighted = load(weights, t) * load(columns, own + t)
                s0, s1 = fma(weighted, load(columns, a + t), s0), fma(weighted, load(columns, b + t), s1)
                s2 = fma(weighted, load(columns, c + t), s2)
            for k, value in enumerate((s0, s1, s2)):
                if j + k < size:
                    store(sums, place, load(sums, place) + value)
                    place += LANES


@kernel
def _at(i: int, j: int, taps: int) -> int:
    """In the upper triangle of the taps and the residual."""
    return (i * (taps + 1) - i * (i - 1) // 2 + j - i) * LANES


@kernel
def _solve(products: np.ndarray, damping: np.ndarray, share: Any, system: np.ndarray, filters: np.ndarray) -> Any:
    """As `solve.py`. Returns the size of the energy that the filters explain."""
    taps, explained = len(damping), splat(0)
    for i in range(taps):
        for j in range(i, taps):
            store(system, _at(i, j, taps), fma(splat(damping[i, j]), share, load(products, _at(i, j, taps))))
        store(system, _at(i, taps, taps), load(products, _at(i, taps, taps)))
        store(filters, i * LANES, at_least(splat(PIVOT_FLOOR) * load(system, _at(i, i, taps)), splat(1e-30)))
    for i in range(taps):
        pivot = load(system, _at(i, i, taps))
        inverse = where_above(pivot, load(filters, i * LANES), splat(1) / pivot)
        store(system, _at(i, i, taps), inverse)
        for r in range(i + 1, taps):
            above, own = _at(i, r, taps), _at(r, r, taps)
            factor = load(system, above) * inverse
            for j in range(0, (taps + 1 - r) * LANES, LANES):
                store(system, own + j, load(system, own + j) - factor * load(system, above + j))
    for i in range(taps - 1, -1, -1):
        rest = load(system, _at(i, taps, taps))
        for j in range(i + 1, taps):
            rest = rest - load(system, _at(i, j, taps)) * load(filters, j * LANES)
        store(filters, i * LANES, rest * load(system, _at(i, i, taps)))
        explained = fma(load(filters, i * LANES), load(products, _at(i, taps, taps)), explained)
    return at_least(explained, splat(0) - explained)


@kernel
def _tent(sums: np.ndarray, place: int, step: int) -> Any:
    return fma(load(sums, place - step) + load(sums, place + step), splat(0.25), load(sums, place) * splat(0.5))


@kernel
def window_filters(
    model: np.ndarray,
    data: np.ndarray,
    usable: np.ndarray,
    floor: np.ndarray,
    rule: WindowRule,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """The traces are rows. With no rows of `usable`, it follows from the data. One unit of work is a gather."""
    (gathers, bands, down, taps), n = out.shape, data.shape[1]
    traces, reach, half = len(data) // gathers, taps // 2 * rule.step, max(rule.half, 0)
    size = _at(taps, taps, taps) + LANES  # of a cell's sums

    columns = aligned_zeros((2 * n + 2 * reach + 2 * half) * LANES)  # the model and the residual, between zeros
    starts = np.empty(taps + 1, np.int64)
    for k in range(taps):
        starts[k] = (2 * reach - k * rule.step) * LANES
    starts[taps] = (n + 2 * reach + half) * LANES
    models, residuals = columns[reach * LANES :], columns[starts[taps] :]
    weights, floors, sums = (
        aligned_zeros(n * LANES),
        aligned_zeros(n * LANES),
        aligned_zeros((down + 2) * size + 2 * LANES),
    )
    products, system, filters = aligned_zeros(size), aligned_zeros(size), aligned_zeros(taps * LANES)
    owners, rows, present, followed = (
        np.empty(LANES, np.int64),
        np.empty(LANES, np.int64),
        aligned_zeros(LANES),
        aligned_zeros(LANES),
    )

    for first in range(start * bands - 1, stop * bands - 1, LANES - 2):
        for lane in range(LANES):
            owners[lane] = min(max((first + lane) // bands, start), stop - 1)
            followed[lane] = (first + lane + 1) % bands != 0
        picked_into_lanes(floor, owners, floors)
        sums[:] = 0
        for within in range(min(rule.cell[0], traces)):
            for lane in range(LANES):
                x = (first + lane - owners[lane] * bands) * rule.cell[0] + within
                rows[lane], present[lane] = owners[lane] * traces + min(max(x, 0), traces - 1), 0 <= x < traces
            picked_into_lanes(model, rows, models)
            picked_into_lanes(data, rows, residuals)
            if len(usable):
                picked_into_lanes(usable, rows, weights)
            for i in range(0, n * LANES, LANES):
                recorded = load(residuals, i)
                share = load(weights, i) if len(usable) else where_either(recorded, recorded, splat(1))
                store(weights, i, share * load(present, 0))
                for place in (reach * LANES + i, starts[taps] + i):  # no NaN may pass from one gather to the next
                    store(columns, place, where_above(load(present, 0), splat(0), load(columns, place)))
            _weights(models, columns[starts[taps] - half * LANES :], floors, rule.half, weights, n)
            for d in range(down):
                end = min((d + 1) * rule.cell[1], n)
                _add_products(columns, starts, weights, d * rule.cell[1], end, sums, LANES + (d + 1) * size)

        for d in range(down):
            for q in range(0, size, LANES):
                place = LANES + (d + 1) * size + q
                beside = _tent(sums, place - 1, size) + where_above(
                    load(followed, 0), splat(0), _tent(sums, place + 1, size)
                )
                store(products, q, fma(beside, splat(0.25), _tent(sums, place, size) * splat(0.5)))
            explained = _solve(products, rule.damping, splat(TRIAL_DAMPING), system, filters)
            left = at_least(
                splat(1) - explained / (load(products, size - LANES) + splat(TINY)), splat(LEAST_UNEXPLAINED)
            )
            _solve(products, rule.damping, left * left, system, filters)
            if rule.outlier:
                excess = (
                    explained / (load(products, _at(taps // 2, taps // 2, taps)) + splat(TINY)) / splat(rule.outlier)
                )
                for i in range(0, taps * LANES, LANES):
                    store(filters, i, load(filters, i) / fma(excess, excess, splat(1)))
            for lane in range(1, min(LANES - 1, stop * bands - first)):
                g = owners[lane]
                for k in range(taps):
                    out[g, first + lane - g * bands, d, k] = filters[k * LANES + lane]
