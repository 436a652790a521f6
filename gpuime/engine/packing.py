"""From traces in file order to a dense batch that starts at time zero, and back."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpuime.backends import Backend
from gpuime.core.gathers import TRACE
from gpuime.engine.index import Index
from gpuime.engine.sources import Source, require_same_order
from gpuime.signal.batch import Geometry


@dataclass(frozen=True)
class Packed:
    """Some gathers, then rings of their neighbours: each stage of a chain uses up one ring."""

    geometry: Geometry
    counts: list[int]  # the gathers present before each stage, and after the last
    loaded: np.ndarray
    companions: np.ndarray | None
    # The traces of the gathers themselves, as they were read:
    indices: np.ndarray
    samples: np.ndarray
    records: np.ndarray
    slots: np.ndarray  # their rows in the batch
    shifts: np.ndarray  # their delays in samples
    broken: np.ndarray  # whether they hold NaN or infinity

    @property
    def gather_of_trace(self) -> np.ndarray:
        return self.slots // self.loaded.shape[1]

    @property
    def live(self) -> np.ndarray:
        return self.geometry.traces["live"].ravel()[self.slots]

    def unpack(self, dense: np.ndarray) -> np.ndarray:
        """Results for the gathers themselves, laid out and scaled as their traces were. `dense` is used up."""
        dense *= self.geometry.scales[: len(dense), None, None].astype(np.float32)
        rows = dense.reshape(-1, dense.shape[2])
        if _in_place(self.slots, self.shifts, rows.shape, self.samples.shape):
            return rows
        out = np.zeros_like(self.samples)
        for chosen, recorded, padded in spans(self.shifts, out.shape[1], rows.shape[1]):
            out[chosen, recorded] = rows[self.slots[chosen], padded]
        return out


def pack(
    source: Source,
    companions: Sequence[Source],
    index: Index,
    gathers: np.ndarray,
    backend: Backend,
    supergather: int = 1,
    stages: int = 1,
) -> Packed:
    gathers, counts, neighbours = _with_rings(index, gathers, supergather, stages)
    indices, folds, own = index.with_halo(gathers)
    samples, table, records = source.read(indices, backend)
    shape, firsts = (len(gathers), int(folds.max()), index.extent.samples), np.cumsum(folds) - folds
    owner = np.repeat(np.arange(len(gathers)), folds)
    slots = np.empty(len(indices), np.int64)
    slots[np.lexsort((table["offsets"] * (index.sorting != "stacked"), owner))] = (
        owner * shape[1] + np.arange(len(indices)) - firsts[owner]
    )
    shifts = np.rint(table["delay"] / source.dt).astype(int) * table["live"]

    def dense(values: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        peaks = np.maximum(values.max(axis=1), -values.min(axis=1))
        usable = wanted & np.isfinite(peaks) & (peaks > 0)
        # Powers of two, so that scaling rounds nothing.
        exponents = np.clip(np.frexp(np.maximum.reduceat(np.where(usable, peaks, 0), firsts))[1], -126, 127)
        scaled = values * np.ldexp(np.float32(1), -exponents)[owner, None]
        scaled[~usable] = 0
        out = scaled
        if not _in_place(slots, shifts, (shape[0] * shape[1], shape[2]), values.shape):
            out = np.zeros((shape[0] * shape[1], shape[2]), np.float32)
            for chosen, recorded, padded in spans(shifts, values.shape[1], shape[2]):
                out[slots[chosen], padded] = scaled[chosen, recorded]
        return out.reshape(shape), np.ldexp(1.0, exponents), peaks

    with np.errstate(invalid="ignore", over="ignore"):
        loaded, scales, peaks = dense(samples, table["live"])
        broken = table["live"] & ~np.isfinite(peaks)
        table["live"] &= ~broken & (peaks > 0)
        others = []
        for number, companion in enumerate(companions, 1):
            values, their_table, _ = companion.read(indices, backend)
            if table["live"].any():
                require_same_order(table[table["live"]], their_table[table["live"]], f"second input {number}")
            others.append(dense(values, table["live"]))
    traces = np.zeros(shape[0] * shape[1], TRACE)
    traces[slots] = table
    their_scales = np.array([other[1] for other in others]).reshape(len(others), len(gathers)).T
    geometry = Geometry(traces.reshape(shape[:2]), index.keys[gathers], scales, neighbours, their_scales)
    stack = np.stack([other[0] for other in others], axis=1) if others else None
    end = int(folds[: counts[-1]].sum())
    kept = slice(end) if own.all() else np.flatnonzero(own[:end])
    return Packed(
        geometry, counts, loaded, stack, *(a[kept] for a in (indices, samples, records, slots, shifts, broken))
    )


def _with_rings(index: Index, gathers: np.ndarray, width: int, rings: int) -> tuple[np.ndarray, list[int], np.ndarray]:
    if width == 1:
        return gathers, [len(gathers)] * (rings + 1), np.arange(len(gathers))[:, None]
    counts = [len(gathers)]
    for _ in range(rings):
        near = index.neighbours(gathers, width)
        gathers = np.r_[gathers, np.setdiff1d(near[near >= 0], gathers)]
        counts.insert(0, len(gathers))
    order = np.argsort(gathers)
    return gathers, counts, np.where(near >= 0, order[np.searchsorted(gathers[order], near)], -1)


def _in_place(slots: np.ndarray, shifts: np.ndarray, dense: tuple[int, ...], recorded: tuple[int, ...]) -> bool:
    return dense == recorded and not shifts.any() and bool((np.diff(slots) == 1).all())


def spans(shifts: np.ndarray, recorded: int, padded: int) -> list[tuple[np.ndarray | slice, slice, slice]]:
    """For each delay: its traces, and the samples that a recorded and a padded trace have in common."""
    found: list[tuple[np.ndarray | slice, slice, slice]] = []
    distinct = np.unique(shifts).tolist()
    for shift in distinct:
        first, end = max(shift, 0), min(shift + recorded, padded)
        if first < end:
            chosen = slice(None) if len(distinct) == 1 else shifts == shift
            found.append((chosen, slice(first - shift, end - shift), slice(first, end)))
    return found
