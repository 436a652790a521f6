"""The screen, a gather at a time. Its definition is in `backends/steps`."""

from typing import Any

import numpy as np

from gpuime.backends.cpu import banded
from gpuime.backends.cpu.mute import mute_row
from gpuime.backends.cpu.polarity import dot, flatten, outvoted
from gpuime.backends.cpu.resample import add_moved, workspace
from gpuime.backends.cpu.simd import (
    BLOCK,
    LANES,
    aligned_zeros,
    at_least,
    at_most,
    copy,
    fma,
    from_lanes,
    into_lanes,
    kernel,
    load,
    read,
    root,
    splat,
    store,
    total,
    where_above,
    where_either,
)
from gpuime.backends.rules import HAS_BIAS, HAS_SWELL, IS_BAD, IS_NOISY, IS_REVERSED, IS_SPIKY, LowCut, ScreenRule
from gpuime.backends.steps.erratic import AIR, BRIEF, DECAY, NOISY, QUIET, REACH, SLOWEST, SOURCE_SIZE, SPIKE
from gpuime.backends.steps.neighbours import NEIGHBOURS, SLOWER
from gpuime.backends.steps.polarity import PARTNERS
from gpuime.backends.steps.swell import BIAS, HARMLESS, SWELL

MOST, LEVEL, ENERGY, MEAN, UNDER, FOOT = range(6)  # what is found of each trace, a vector each


@kernel
def _cells(samples: np.ndarray, n: int, cell: int, energy: np.ndarray, around: np.ndarray, found: np.ndarray) -> None:
    """With a trace in each lane. `energy` has REACH cells of zeros either side."""
    cells = -(-n // cell)
    most = roots = live = whole = splat(0)
    for c in range(cells):
        own = splat(0)
        for t in range(c * cell, min((c + 1) * cell, n)):
            own = fma(load(samples, t * LANES), load(samples, t * LANES), own)
        most, roots, whole = at_least(most, own), roots + root(root(own)), whole + own
        live = live + where_either(own, own, splat(1))
        store(energy, (c + REACH) * LANES, own)
    for c in range(cells):
        own = load(energy, c * LANES)
        for k in range(1, 2 * REACH + 1):
            own = at_least(own, load(energy, (c + k) * LANES))
        store(around, c * LANES, own)
    store(found, MOST * LANES, most)
    store(found, LEVEL * LANES, roots / at_least(live, splat(1)))
    store(found, ENERGY * LANES, whole)


@kernel
def _low_powers(sizes: np.ndarray, rule: LowCut, found: np.ndarray) -> None:
    """The sums of the powers of the cosines, with a trace in each lane."""
    found[MEAN * LANES :] = 0
    for k in range(len(rule.cut)):
        place, size = LANES * (MEAN if k == 0 else UNDER if k < rule.under else FOOT), load(sizes, k * LANES)
        store(found, place, fma(size, size, load(found, place)))


@kernel
def _low_faults(found: np.ndarray, lane: int, rule: LowCut) -> int:
    mean, least = found[MEAN * LANES + lane], HARMLESS * found[ENERGY * LANES + lane]
    under = found[UNDER * LANES + lane] / (rule.under - 1)
    foot = found[FOOT * LANES + lane] / (len(rule.cut) - rule.under)
    swell = under > SWELL * foot and under * rule.under > least
    return HAS_SWELL * swell + HAS_BIAS * (mean > BIAS * under and mean > least)


@kernel
def _cut(trace: np.ndarray, faults: int, rule: LowCut, spare: np.ndarray) -> None:
    orders = len(rule.cut) if faults & HAS_SWELL else 1
    sizes = np.zeros(orders, np.float32)
    for t in range(len(trace)):
        for k in range(orders):
            sizes[k] += trace[t] * rule.cosines[t, k]
    for k in range(orders):
        sizes[k] *= 1 if k == 0 and faults & HAS_BIAS else rule.cut[k]
    for t in range(len(trace)):
        low = np.float32(0)
        for k in range(orders):
            low += sizes[k] * rule.cosines[t, k]
        spare[t] = trace[t] - low
    mute_row(spare, np.float32(1), trace, spare)
    copy(spare, trace)


@kernel
def _neighbour(rank: int, k: int, live: np.ndarray, distances: np.ndarray) -> tuple[int, np.float32]:
    """The trace, and how far apart the two are."""
    other = min(max(rank - NEIGHBOURS // 2, 0), len(live) - NEIGHBOURS - 1) + k
    other += other >= rank
    return live[other], abs(distances[live[other]] - distances[live[rank]]) + np.float32(abs(other - rank))


@kernel
def _erratic(
    rank: int, live: np.ndarray, distances: np.ndarray, cells: Any, seconds: float, passed: np.ndarray, room: np.ndarray
) -> int:
    """`room` gets the largest of the neighbours' energies in each cell, and then the second largest."""
    (energy, around, most, level), x = cells, live[rank]
    count, second = energy.shape[1], len(room) // 2
    room[:], highest, next_highest = 0, 0.0, 0.0
    for k in range(NEIGHBOURS):
        other, apart = _neighbour(rank, k, live, distances)
        outer, theirs = distances[other] + SOURCE_SIZE, level[other] * (1 + apart / DECAY)
        highest, next_highest = max(highest, theirs), max(next_highest, min(highest, theirs))
        gain = splat(max(outer / (distances[x] + SOURCE_SIZE), 1) ** 2)
        far, row = splat(most[other] if apart > SLOWEST * REACH * seconds else 0), around[other]
        for c in range(0, count, LANES):
            value = at_least(read(row, c), far) * at_least(where_above(splat(outer), load(passed, c), gain), splat(1))
            store(room, second + c, at_least(load(room, second + c), at_most(load(room, c), value)))
            store(room, c, at_least(load(room, c), value))
    usual, own = room[second : second + count], energy[x]
    top, whole, muted = np.float32(0), np.float32(0), np.float32(0)
    for c in range(count):
        whole, muted = whole + usual[c], muted + np.float32(usual[c] == 0)
    for c in range(count if muted else 0):
        top = max(top, usual[c])
    floor, spikes, longer = splat(QUIET * (whole + muted * top) / count + 1e-30), splat(0), splat(0)
    for c in range(0, count, LANES):
        value = read(usual, c)
        limit = value + (splat(top) - where_either(value, value, splat(top))) + floor
        spikes = spikes + where_above(read(own, c), splat(SPIKE) * limit, splat(1))
        longer = longer + where_above(read(own, c), limit, splat(1))
    if total(spikes) and total(longer) < BRIEF * count:
        return IS_SPIKY
    return IS_NOISY if total(spikes) or level[x] > NOISY**0.5 * next_highest else 0


@kernel
def _stand_in(
    rank: int,
    live: np.ndarray,
    traces: np.ndarray,
    distances: np.ndarray,
    faults: np.ndarray,
    slower: np.ndarray,
    work: Any,
) -> None:
    own, mean, whole = distances[live[rank]], np.zeros(traces.shape[1], np.float32), 1e-30
    for k in range(NEIGHBOURS):
        other, apart = _neighbour(rank, k, live, distances)
        if not faults[other] & (IS_BAD | IS_REVERSED):
            shift, whole = (distances[other] - own) * (distances[other] + own), whole + 1 / apart**2
            add_moved(traces[other], np.float32(1 / apart**2), shift, slower, work, mean)
    mute_row(mean, np.float32(1 / whole), traces[live[rank]], mean)
    copy(mean, traces[live[rank]])


@kernel
def screen(
    order: np.ndarray,
    counts: np.ndarray,
    distances: np.ndarray,
    slowness: np.ndarray,
    rule: ScreenRule,
    table: np.ndarray,
    faults: np.ndarray,
    traces: np.ndarray,
    start: int,
    stop: int,
) -> None:
    (_, fold, n), low = traces.shape, rule.low_cut
    count = -(-n // rule.cell)
    pitch = (count // LANES + 1) * LANES
    coarse, from_the_start = banded.room_for(n, low.coarse), np.zeros(len(low.cut), np.int32)
    samples, cosines = coarse[0], banded.in_blocks(from_the_start, low.tapered)
    sizes = aligned_zeros(len(cosines) * BLOCK * LANES)
    energies, maxima, found = (
        aligned_zeros((count + 2 * REACH) * LANES),
        aligned_zeros(count * LANES),
        aligned_zeros((FOOT + 1) * LANES),
    )
    energy, around = np.empty((fold, count), np.float32), np.empty((fold, count), np.float32)
    most, level = np.empty(fold, np.float32), np.empty(fold, np.float32)
    passed, room, work = aligned_zeros(pitch), aligned_zeros(2 * pitch), workspace(n, table)
    for c in range(count):
        passed[c] = AIR * rule.seconds * (c - REACH)
    spare, bending, slower = np.empty(n, np.float32), np.empty(n, np.float32), np.empty(n, np.float32)
    flats, products = np.empty((PARTNERS + 1, n), np.float32), np.empty((PARTNERS + 1, fold), np.float32)

    for g in range(start, stop):
        gather, live, bits = traces[g], order[g, : counts[g]], faults[g]
        bits[:] = 0
        for first in range(0, fold, LANES):
            lanes, was_cut = min(LANES, fold - first), False
            into_lanes(gather, first, samples)
            _cells(samples, n, rule.cell, energies, maxima, found)
            if len(low.cut):
                banded.in_lanes(low.coarse, coarse)
                banded.multiply(cosines, from_the_start, coarse[1], sizes)
                _low_powers(sizes, low, found)
                for x in range(first, first + lanes):
                    bits[x] = _low_faults(found, x - first, low)
                    if bits[x]:
                        _cut(gather[x], bits[x], low, spare)
                        was_cut = True
            if was_cut:
                into_lanes(gather, first, samples)
                _cells(samples, n, rule.cell, energies, maxima, found)
            from_lanes(energies[REACH * LANES :], energy, first)
            from_lanes(maxima, around, first)
            for lane in range(lanes):
                most[first + lane], level[first + lane] = found[MOST * LANES + lane], found[LEVEL * LANES + lane]
        if len(live) <= NEIGHBOURS:
            continue

        for t in range(n):
            bending[t] = slowness[g, t] / np.float32(t + 1) ** 2
            slower[t] = np.float32(1 - SLOWER) * slowness[g, t] + np.float32(SLOWER) * slowness[g, 0]
        products[:] = 0
        for rank, x in enumerate(live):
            bad = _erratic(rank, live, distances[g], (energy, around, most, level), rule.seconds, passed, room)
            if bad:
                bits[x], flats[rank % len(flats)] = bad, 0
            else:
                flatten(gather[x], distances[g, x], slowness[g], bending, rule.fan, work, flats[rank % len(flats)])
                for k in range(min(PARTNERS, rank) + 1):
                    products[k, rank] = dot(flats[rank % len(flats)], flats[(rank - k) % len(flats)])
        turned = outvoted(products)
        for rank, x in enumerate(live):
            if turned[rank]:
                bits[x] |= IS_REVERSED
                for t in range(n):
                    gather[x, t] = -gather[x, t]
        for rank, x in enumerate(live):
            if bits[x] & IS_BAD:
                _stand_in(rank, live, gather, distances[g], bits, slower, work)
