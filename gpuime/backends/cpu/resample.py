"""Interpolation along traces, and hyperbolic moveout."""

from typing import Any

import numpy as np

from gpuime.backends.base import LEAST_SHARE, MOST_TERMS, ON_A_NODE
from gpuime.backends.cpu.simd import (
    LANES,
    MARGIN,
    aligned_zeros,
    copy,
    exact_kernel,
    fma,
    kernel,
    load,
    read,
    root,
    sampled,
    splat,
    write,
)
from gpuime.backends.interpolator import PHASES, TAPS


@kernel
def workspace(n: int, table: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Room for a trace between its margins; the interpolator by phase, and by tap; and squared times."""
    by_tap, squares = aligned_zeros(table.size), aligned_zeros(n + LANES)
    for phase in range(PHASES):
        for column in range(2 * TAPS):
            by_tap[column * PHASES + phase] = table[phase, column % 2, column // 2]
    for t in range(len(squares)):
        squares[t] = np.float32(t) * np.float32(t)
    return aligned_zeros(n + 4 * MARGIN), table, by_tap, squares


@kernel
def _at(positions: np.ndarray, work: Any, target: np.ndarray) -> None:
    """Of the trace that the workspace holds."""
    padded, by_phase, by_tap, _ = work
    for t in range(0, len(target), LANES):
        write(target, t, sampled(padded, by_phase, by_tap, read(positions, t)))


@kernel
def add_held(weight: np.float32, shift: np.float32, slowness: np.ndarray, work: Any, target: np.ndarray) -> None:
    """Add the trace that the workspace holds, at sqrt(t^2 + shift slowness)."""
    padded, by_phase, by_tap, squares = work
    for t in range(0, len(target), LANES):
        values = sampled(padded, by_phase, by_tap, root(fma(splat(shift), read(slowness, t), load(squares, t))))
        write(target, t, fma(splat(weight), values, read(target, t)))


@kernel
def add_moved(
    trace: np.ndarray, weight: np.float32, shift: np.float32, slowness: np.ndarray, work: Any, target: np.ndarray
) -> None:
    if shift == 0:
        for t in range(0, len(target), LANES):
            write(target, t, fma(splat(weight), read(trace, t), read(target, t)))
    else:
        copy(trace, work[0][MARGIN:])
        add_held(weight, shift, slowness, work, target)


@kernel
def resample(
    rows: np.ndarray, positions: np.ndarray, repeat: int, table: np.ndarray, out: np.ndarray, start: int, stop: int
) -> None:
    work = workspace(rows.shape[1], table)
    held = work[0][MARGIN:]
    for r in range(start, stop):
        copy(rows[r], held)
        _at(positions[r // repeat % len(positions)], work, out[r])


@exact_kernel
def room_for_slowness(n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    return np.empty(n, np.float32), np.zeros(n, np.float32), np.empty(n, np.uint32), np.empty(n + 2, np.int32)


@exact_kernel
def slowness_along(s: np.ndarray, square: np.float32, room: Any, target: np.ndarray) -> None:
    """Each reflection j marks the first sample that it has reached. A sample takes the deepest that has."""
    (arrivals, slopes, firsts, marks), n = room, len(s)
    for j in range(n):
        arrivals[j] = arrival = np.float32(np.int32(j)) ** 2 + square * s[j]
        whole = np.floor(np.sqrt(max(arrival, np.float32(0)))) if arrival < np.float32(n) ** 2 else np.float32(n)
        firsts[j] = np.int32(whole) + np.int32(whole * whole < arrival)
    for j in range(n - 1):
        slopes[j] = (s[j + 1] - s[j]) / (arrivals[j + 1] - arrivals[j])
    marks[:], deepest = -1, -1
    for j in range(n):
        marks[firsts[j]] = j
    for t in range(n):
        deepest = max(deepest, marks[t])
        place = np.uint32(deepest)
        target[t] = s[place] + (np.float32(t) ** 2 - arrivals[place]) * slopes[place] if deepest >= 0 else s[0]


@exact_kernel
def moveout_slowness(slowness: np.ndarray, squares: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    room, nodes = room_for_slowness(slowness.shape[1]), squares.shape[1]
    for r in range(start, stop):
        slowness_along(slowness[r // nodes], squares[r // nodes, r % nodes], room, out[r // nodes, r % nodes])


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
    nodes, work = rows.shape[1], workspace(traces.shape[1], table)
    for r in range(start, stop):
        g, o = r // nodes, r % nodes
        s, target = slowness[g % slowness.shape[0], o % slowness.shape[1]], out[g, o]
        target[:] = 0
        for k in range(rows.shape[2]):
            if weights[g, o, k] != 0:
                add_moved(traces[rows[g, o, k]], weights[g, o, k], shifts[g, o, k], s, work, target)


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
    work, close = workspace(traces.shape[1], table), np.float32(ON_A_NODE)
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
                add_moved(traces[rows[g, k]], weight, shift, s, work, target)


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
    times, work = np.arange(m).astype(np.float32) * stride, workspace(n, table)
    changes, positions, values = np.empty(m, np.float32), np.empty(m, np.float32), np.empty(m, np.float32)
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
        if row != held:
            copy(traces[row], work[0][MARGIN:])
            held = row
        _at(positions[:count], work, values[:count])
        target = out[r]
        for t in range(m):
            target[t] = 0
        weight, target = weights[offset, first:], target[first:]
        for t in range(count):
            target[t] = weight[t] * values[t]
