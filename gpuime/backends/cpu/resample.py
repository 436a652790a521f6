"""Interpolation along traces, and hyperbolic moveout."""

from typing import Any

import numpy as np

from gpuime.backends.base import LEAST_SHARE, MOST_TERMS, ON_A_NODE
from gpuime.backends.cpu.simd import BLOCK, aligned_zeros, copy, exact_kernel, interpolate, interpolate_wide, kernel
from gpuime.backends.interpolator import FIRST, PHASES, TAPS

MARGIN = 2 * TAPS  # zeros before a padded row
WIDE = 2 * BLOCK  # values of `interpolate_wide`, which reads twice as many samples


@kernel
def _padded(length: int) -> np.ndarray:
    return np.zeros(length + 2 * MARGIN + 2 * WIDE, np.float32)


@kernel
def _places(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Room for what `_locate` finds, in whole vectors."""
    return np.zeros(count + WIDE, np.uint32), np.zeros(count + WIDE, np.uint32), np.zeros(count + WIDE, np.float32)


@kernel
def _tables(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The interpolator by phase, and by tap."""
    by_tap = aligned_zeros(table.size)
    for phase in range(PHASES):
        for column in range(2 * TAPS):
            by_tap[column * PHASES + phase] = table[phase, column % 2, column // 2]
    return table, by_tap


@kernel
def _interpolate(padded: np.ndarray, tables: Any, places: Any, count: int, values: np.ndarray) -> None:
    (by_phase, by_tap), (starts, phases, fractions) = tables, places
    for first in range(0, count, WIDE):
        if not interpolate_wide(padded, by_tap, starts, phases, fractions, values, first):
            for block in range(first, first + WIDE, BLOCK):
                interpolate(padded, by_phase, starts, phases, fractions, values, block)


@kernel
def _locate(positions: np.ndarray, length: int, places: tuple[np.ndarray, np.ndarray, np.ndarray]) -> None:
    """For each position: its first sample in a padded row, its phase, and the rest."""
    starts, phases, fractions = places
    for i in range(len(positions)):
        scaled = min(max(positions[i], np.float32(-TAPS)), np.float32(length + TAPS)) * np.float32(PHASES)
        whole = np.floor(scaled)
        step = np.uint32(np.int32(whole) + np.int32((MARGIN + FIRST) * PHASES))
        starts[i], phases[i], fractions[i] = step // PHASES, step % PHASES, scaled - whole
    for i in range(len(positions), len(positions) + WIDE):  # or what was there before would choose the way of summing
        starts[i] = starts[max(len(positions) - 1, 0)]


@kernel
def resample(
    rows: np.ndarray, positions: np.ndarray, repeat: int, table: np.ndarray, out: np.ndarray, start: int, stop: int
) -> None:
    n, m = rows.shape[1], positions.shape[1]
    padded, values = _padded(n), np.empty(m + WIDE, np.float32)
    places, tables = _places(m), _tables(table)
    for r in range(start, stop):
        if r == start or r % repeat == 0:
            _locate(positions[r // repeat % len(positions)], n, places)
        copy(rows[r], padded[MARGIN:])
        _interpolate(padded, tables, places, m, values)
        copy(values[:m], out[r])


@exact_kernel
def moveout_slowness(slowness: np.ndarray, squares: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    """Each reflection j marks the first sample that it has reached. A sample takes the deepest that has."""
    n, nodes = slowness.shape[1], squares.shape[1]
    times = np.arange(n).astype(np.float32) ** 2
    arrivals, slopes = np.empty(n, np.float32), np.zeros(n, np.float32)
    firsts, marks = np.empty(n, np.uint32), np.empty(n + 2, np.int32)
    for r in range(start, stop):
        s, square, target = slowness[r // nodes], squares[r // nodes, r % nodes], out[r // nodes, r % nodes]
        for j in range(n):
            arrivals[j] = arrival = times[j] + square * s[j]
            root = np.floor(np.sqrt(max(arrival, np.float32(0)))) if arrival < np.float32(n) ** 2 else np.float32(n)
            firsts[j] = np.int32(root) + np.int32(root * root < arrival)
        for j in range(n - 1):
            slopes[j] = (s[j + 1] - s[j]) / (arrivals[j + 1] - arrivals[j])
        marks[:], deepest = -1, -1
        for j in range(n):
            marks[firsts[j]] = j
        for t in range(n):
            deepest = max(deepest, marks[t])
            place = np.uint32(deepest)
            target[t] = s[place] + (times[t] - arrivals[place]) * slopes[place] if deepest >= 0 else s[0]


@kernel
def _workspace(n: int, table: np.ndarray) -> tuple[Any, ...]:
    """The interpolator, squared times, a padded trace, positions, their places, and the values there."""
    squares, values = np.arange(n).astype(np.float32) ** 2, np.empty(n + WIDE, np.float32)
    return _tables(table), squares, _padded(n), np.empty(n, np.float32), _places(n), values


@kernel
def _add_moved(
    trace: np.ndarray,
    weight: np.float32,
    shift: np.float32,
    slowness: np.ndarray,
    workspace: tuple[Any, ...],
    target: np.ndarray,
) -> None:
    (tables, times, padded, positions, places, values), n = workspace, len(trace)
    if shift == 0:
        for t in range(n):
            target[t] += weight * trace[t]
        return
    for t in range(n):
        squared = times[t] + shift * slowness[t]
        positions[t] = np.sqrt(squared) if squared >= 0 else np.float32(-TAPS)
    _locate(positions, n, places)
    copy(trace, padded[MARGIN:])
    _interpolate(padded, tables, places, n, values)
    for t in range(n):
        target[t] += weight * values[t]


@kernel
def moveout_stack(
    traces: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    shifts: np.ndarray,
    slowness: np.ndarray,
    table: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    nodes, workspace = rows.shape[1], _workspace(traces.shape[1], table)
    for r in range(start, stop):
        g, o = r // nodes, r % nodes
        s, target = slowness[g % slowness.shape[0], o % slowness.shape[1]], out[g, o]
        target[:] = 0
        for k in range(rows.shape[2]):
            if weights[g, o, k] != 0:
                _add_moved(traces[rows[g, o, k]], weights[g, o, k], shifts[g, o, k], s, workspace, target)


@kernel
def regrid(
    traces: np.ndarray,
    rows: np.ndarray,
    distances: np.ndarray,
    gains: np.ndarray,
    nodes: np.ndarray,
    least_reach: np.float32,
    extension: np.float32,
    slowness: np.ndarray,
    table: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    workspace, close = _workspace(traces.shape[1], table), np.float32(ON_A_NODE)
    for r in range(start, stop):
        g, o = r // len(nodes), r % len(nodes)
        x, node, target = distances[g, : np.searchsorted(distances[g], np.inf)], nodes[o], out[g, o]
        target[:] = 0
        if not len(x) or node >= x[-1] + extension:
            continue
        centre = min(max(node, x[0]), x[-1])
        after = np.searchsorted(x, centre - close)
        reach = max(x[after] - x[max(after - 1, 0)], least_reach) if x[after] - centre > close else least_reach
        first = max(after - MOST_TERMS // 2, 0)
        shares = 1 - np.abs(x[first : after + MOST_TERMS // 2] - centre) / reach
        total = shares[shares > LEAST_SHARE].sum()
        for k in range(first, first + len(shares)):
            if shares[k - first] > LEAST_SHARE:
                weight = np.float32(gains[g, k] * shares[k - first] / total)
                shift = (x[k] - node) * (x[k] + node) if abs(x[k] - node) > close else np.float32(0)
                s = slowness[g % slowness.shape[0], o % slowness.shape[1]]
                _add_moved(traces[rows[g, k]], weight, shift, s, workspace, target)


@kernel
def move_traces(
    traces: np.ndarray,
    recorded: np.ndarray,
    wanted: np.ndarray,
    places: np.ndarray,
    earth: np.ndarray,
    apexes: np.ndarray,
    weights: np.ndarray,
    stride: np.float32,
    azimuthal: np.float32,
    table: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """The change of t^2 is found for every reflection at once, and only samples that have weight are interpolated."""
    n, m, quarter, zero = traces.shape[1], weights.shape[1], np.float32(0.25), np.float32(0)
    times, padded = np.arange(m).astype(np.float32) * stride, _padded(n)
    changes, positions, values = np.empty(m, np.float32), np.empty(m, np.float32), np.empty(m + WIDE, np.float32)
    located, tables = _places(m), _tables(table)
    spans, held = np.full((len(weights), 2), -1), -1
    for r in range(start, stop):
        row, cell, offset = places[r, 0], places[r, 1], places[r, 2]
        if spans[offset, 0] < 0:
            used = np.flatnonzero(weights[offset])
            spans[offset] = (used[0], used[-1] + 1) if len(used) else (0, 0)
        first, end = spans[offset, 0], spans[offset, 1]
        dx, dy = recorded[row, 0] - wanted[r, 0], recorded[row, 1] - wanted[r, 1]
        gx, gy, hx, hy = recorded[row, 2], recorded[row, 3], wanted[r, 2], wanted[r, 3]
        squares = (gx - hx) * (gx + hx) + (gy - hy) * (gy + hy)
        px, py, slowness = earth[cell, 0], earth[cell, 1], earth[cell, 2]
        for k in range(m):
            there = max(times[k] + px[k] * dx + py[k] * dy, zero)
            from_, to = px[k] * gx + py[k] * gy, px[k] * hx + py[k] * hy
            turned = quarter * (from_ * from_ - azimuthal * to * to)
            changes[k] = (there - times[k]) * (there + times[k]) + slowness[k] * squares - turned
        count, apex, own_times = end - first, apexes[offset, first:], times[first:]
        for t in range(count):
            positions[t] = changes[np.uint32(apex[t])]
        for t in range(count):
            squared = own_times[t] * own_times[t] + positions[t]
            positions[t] = np.sqrt(squared) if squared >= 0 else np.float32(-TAPS)
        _locate(positions[:count], n, located)
        if row != held:
            copy(traces[row], padded[MARGIN:])
            held = row
        _interpolate(padded, tables, located, count, values)
        target = out[r]
        for t in range(m):
            target[t] = 0
        weight, target = weights[offset, first:], target[first:]
        for t in range(count):
            target[t] = weight[t] * values[t]
