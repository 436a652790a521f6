"""From traces in file order to a dense batch that starts at time zero, and back."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from gpuime import backends
from gpuime.apply.index import Index
from gpuime.apply.outcome import MOST_FAULTY
from gpuime.apply.sources import Source, require_same_order
from gpuime.backends import Array, Backend
from gpuime.backends.base import Coding
from gpuime.backends.rules import FAULTS, IS_CLIPPED, WILD_OFFSET, WILD_PLACE
from gpuime.conditioning.screening import Screen, Screened
from gpuime.core.gathers import TRACE
from gpuime.io.traces.file import TraceFile
from gpuime.signal.batch import Batch, Geometry, OnLattice, Tables, one_of, side_by_side, single
from gpuime.signal.rate import Rate

LARGEST_EXPONENT = 126  # of a gather's scale: both it and its inverse are normal floats
OUTLYING = 8  # times the peak that a fifth of a gather's traces pass: near offsets alone seldom explain more
ABSURD = 1e12  # times a gather's usual peak: the energy of larger samples would overflow
LEAST_CLIPPED = 3  # samples at exactly a trace's peak: a zero-phase wavelet between two samples gives two
_SCREEN = "screen"


@dataclass(frozen=True)
class Packed:
    """Some gathers, then rings of their neighbours: each stage of a chain uses up one ring.

    The samples are as they were read. The back end that works on them decodes, orders and scales them.
    """

    host: Backend
    geometry: Geometry
    samples: int  # from time zero
    counts: list[int]  # the gathers present before each stage, and after the last
    codings: list[Coding]  # of the data, then of each companion
    arrays: Tables  # the words, places and factors of each, as `Backend.unpack` takes them
    # Of the traces of the gathers themselves:
    indices: np.ndarray
    records: np.ndarray  # what a writer needs of each, unless the words hold that
    places: np.ndarray  # as `Backend.repack` takes them
    broken: np.ndarray  # whether they hold NaN, infinity, or samples too large to be squared
    wild: np.ndarray  # the bits of FAULTS for an offset or coordinates that are not believed
    clipped: np.ndarray  # whether they stay at their peak. Most of such a trace is sound, so it is only named
    screen: Screen | None = None
    rate: Rate | None = None  # at which they are screened and worked on, if that is not the file's

    @property
    def slots(self) -> np.ndarray:
        """Their rows in the batch."""
        return self.places[:, 2]

    @property
    def gather_of_trace(self) -> np.ndarray:
        return self.slots // self.geometry.traces.shape[1]

    @property
    def live(self) -> np.ndarray:
        return self.geometry.traces["live"].ravel()[self.slots]

    @property
    def scales(self) -> np.ndarray:
        """What takes each trace's row back to its true scale; zero for one that passes through."""
        return (self.geometry.scales[self.gather_of_trace] * self.live).astype(np.float32)

    @cached_property
    def stages(self) -> list[Geometry]:
        """The geometry of each. None runs on a batch that has no live trace."""
        if not self.geometry.traces["live"][: self.counts[-1]].any():
            return []
        return [self.geometry.head(after, before) for before, after in pairwise(self.counts)]

    @property
    def screening_tables(self) -> Tables:
        tables = self.screen.tables(self.geometry) if self.screen else {}
        return {f"{_SCREEN}/{name}": table for name, table in tables.items()}

    def dense(self, backend: Backend, arrays: dict[str, Array]) -> Batch:
        """The traces at the working rate, from `arrays` and the screening tables on the back end."""
        files = []
        for number, coding in enumerate(self.codings):
            own = one_of(arrays, number)
            rate = self.rate.down_filter if self.rate and not number else None
            rows = backend.unpack(own["words"], coding, own["places"], own["factors"], self.samples, rate)
            files.append(rows.reshape(*self.geometry.traces.shape, -1))
        companions = backend.xp.stack(files[1:], axis=1) if files[1:] else None
        return Batch(backend, self.geometry, files[0], one_of(arrays, _SCREEN), companions)

    def through_the_screen(self, recorded: Batch) -> Screened:
        """It uses up the traces."""
        if self.screen is None:
            return Screened(recorded, recorded.backend.xp.zeros(self.geometry.traces.shape, np.int32))
        with recorded.backend.flush_to_zero(), np.errstate(all="ignore"):
            return self.screen(recorded)

    @cached_property
    def screened(self) -> Screened:
        """On the host."""
        return self.through_the_screen(self.dense(self.host, self.arrays | self.screening_tables))

    @property
    def loaded(self) -> np.ndarray:
        return self.screened.batch.loaded

    @property
    def companions(self) -> np.ndarray | None:
        return self.screened.batch.companions

    def found(self, faults: np.ndarray) -> dict[str, Any]:
        """What an `Outcome` keeps of the screen's faults, for the gathers' own traces."""
        bits = faults.ravel()[self.slots] | self.wild
        bits |= self.clipped * IS_CLIPPED
        gathers = self.geometry.keys["number"][self.gather_of_trace]
        rows = {name: np.flatnonzero(bits >> bit & 1) for bit, name in enumerate(FAULTS)}
        rows = {name: some[np.argsort(self.indices[some])] for name, some in rows.items() if len(some)}
        return {
            "faults": {name: len(some) for name, some in rows.items()},
            "faulty": {name: np.c_[self.indices, gathers][some[:MOST_FAULTY]].tolist() for name, some in rows.items()},
        }

    def less(self, dense: np.ndarray) -> np.ndarray:
        """The gathers' own traces less that, as floats. On the host, and not for `raw` words."""
        rows, words = dense.reshape(-1, self.samples), one_of(self.arrays, 0)["words"]
        return self.host.repack(words, Coding(), rows, self.places, self.scales, True).view(np.float32)


def pack(
    source: Source,
    companions: Sequence[Source],
    index: Index,
    gathers: np.ndarray,
    backend: Backend,
    supergather: int = 1,
    stages: int = 1,
    raw: bool = False,
    borrow: bool = False,
    stride: int = 1,
) -> Packed:
    """With `raw`, a file of 4-byte floats gives its own words. Otherwise they are floats, with no headers.

    With `borrow`, thin gathers are filled from their donors. Like a stack's halo, those traces are not written.
    With a `stride`, the gathers lie on a lattice of it, and their whole cells are loaded.
    """
    host = backends.host(backend)
    gathers, counts, neighbours = _with_rings(index, gathers, supergather, stride, stages)
    if borrow and index.donors is not None:
        indices, folds, own = _with_borrowed(source, index, index.donors, gathers, host)
    else:
        indices, folds, own = index.with_halo(gathers)
    words, coding, table, records = _read(source, indices, backend, raw)
    wild = index.belief.wild_offsets(table) * WILD_OFFSET + index.belief.wild_places(table) * WILD_PLACE
    table["live"][wild > 0], table["offsets"][wild > 0] = False, 0
    table["live"] &= np.abs(table["offsets"]) <= index.limit
    shape, firsts = (len(gathers), int(folds.max())), np.cumsum(folds) - folds
    owner, numbers = np.repeat(np.arange(len(gathers)), folds), np.arange(len(indices))
    order = numbers if index.sorting == "stacked" else _by_offset(table, owner)
    slots = np.empty(len(indices), np.int64)
    slots[order] = owner * shape[1] + numbers - firsts[owner]
    places = np.c_[numbers, np.rint(table["delay"] / source.dt) * table["live"], slots].astype(np.int32)

    def by_row(values: np.ndarray) -> np.ndarray:
        rows = np.zeros((shape[0] * shape[1], *values.shape[1:]), values.dtype)
        rows[slots] = values
        return rows

    def scaled(words: np.ndarray, peaks: np.ndarray) -> tuple[Tables, np.ndarray]:
        """By a power of two a gather, so that scaling rounds nothing."""
        usable = table["live"] & np.isfinite(peaks)
        exponents = np.frexp(_usual_peaks(by_row(np.where(usable, peaks, 0)).reshape(shape)))[1]
        scales = np.ldexp(1.0, np.clip(exponents, -LARGEST_EXPONENT, LARGEST_EXPONENT))
        factors = (usable / scales[owner]).astype(np.float32)
        return {"words": words, "places": by_row(places[:, :2]), "factors": by_row(factors)}, scales

    with np.errstate(invalid="ignore", over="ignore"):
        peaks, at_the_peak = host.peaks(words, coding).T
        usual = _usual_peaks(by_row(np.where(table["live"] & np.isfinite(peaks), peaks, 0)).reshape(shape))
        broken = table["live"] & ~(peaks / ABSURD <= usual[owner])
        table["live"] &= ~broken & (peaks > 0)
        files, codings = [scaled(words, peaks)], [coding]
        for number, companion in enumerate(companions, 1):
            their_words, their_coding, their_table, _ = _read(companion, indices, backend, raw=True)
            if table["live"].any():
                require_same_order(table[table["live"]], their_table[table["live"]], f"second input {number}")
            files.append(scaled(their_words, host.peaks(their_words, their_coding)[:, 0]))
            codings.append(their_coding)
    scales = np.array([each for _, each in files]).T
    traces = by_row(table.view(f"V{TRACE.itemsize}")).view(TRACE).reshape(shape)  # as bytes, they move ten times faster
    lattice = OnLattice(stride, supergather, index.extent.is_3d, index.places[gathers]) if stride > 1 else None
    geometry = Geometry(traces, index.keys[gathers], scales[:, 0], neighbours, scales[:, 1:], lattice)
    end = int(folds[: counts[-1]].sum())
    kept = slice(end) if own.all() else np.flatnonzero(own[:end])
    arrays = side_by_side([each for each, _ in files])
    clipped = table["live"] & (at_the_peak >= LEAST_CLIPPED)
    of_traces = (indices[kept], records[kept], places[kept], broken[kept], wild[kept], clipped[kept])
    return Packed(host, geometry, index.extent.samples, counts, codings, arrays, *of_traces)


def _by_offset(table: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """The order of some traces by gather and offset. Those of one offset go by their stations, and not by the file."""
    order = np.lexsort((table["offsets"], owner))
    if ((np.diff(table["offsets"][order]) == 0) & (np.diff(owner[order]) == 0)).any():
        return np.lexsort((*table["receiver_xy"].T, *table["source_xy"].T, table["offsets"], owner))
    return order


def _usual_peaks(peaks: np.ndarray) -> np.ndarray:
    """The peak of each gather, from those of its traces (G, X), without the few that a spike or a glitch has raised."""
    ranks = peaks.shape[1] - 1 - (peaks > 0).sum(axis=1, keepdims=True) // 5
    ceiling = OUTLYING * np.take_along_axis(np.sort(peaks, axis=1), ranks, axis=1)
    return np.where(peaks <= ceiling, peaks, 0).max(axis=1)


def _read(
    source: Source, indices: np.ndarray, backend: Backend, raw: bool
) -> tuple[np.ndarray, Coding, np.ndarray, np.ndarray]:
    if raw and isinstance(source, TraceFile) and source.coding:
        words = backend.buffer((len(indices), source.format.record_bytes // 4), np.uint32)
        return words, source.coding, source.describe(source.records(indices, words.view(np.uint8))), indices
    samples, table, records = source.read(indices, backends.host(backend))
    return np.ascontiguousarray(samples, np.float32).view(np.uint32), Coding(), table, records


def _with_borrowed(
    source: Source, index: Index, donors: np.ndarray, gathers: np.ndarray, host: Backend
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `Index.with_halo`: each gather's own traces, then its donor's that are nearer or farther than those."""
    lent = {}
    for donor in np.setdiff1d(donors[gathers], -1):
        traces = index.traces(donor[None])
        lent[donor] = traces, single(np.abs(source.read(traces, host)[1]["offsets"]))
    pieces = []
    for gather, donor, (nearest, farthest) in zip(gathers, donors[gathers], index.distances[gathers], strict=True):
        traces, distances = lent.get(donor, (np.zeros(0, int), np.zeros(0)))
        pieces += [index.traces(gather[None]), traces[(distances < nearest) | (distances > farthest)]]
    lengths = np.array([len(piece) for piece in pieces])
    return (
        np.concatenate(pieces),
        lengths.reshape(-1, 2).sum(axis=1),
        np.repeat(np.arange(len(pieces)) % 2 == 0, lengths),
    )


def _with_rings(
    index: Index, gathers: np.ndarray, width: int, stride: int, rings: int
) -> tuple[np.ndarray, list[int], np.ndarray]:
    if width == stride == 1:
        return gathers, [len(gathers)] * (rings + 1), np.arange(len(gathers))[:, None]
    counts = [len(gathers)]
    for _ in range(rings):
        near = index.neighbours(gathers, width, stride)
        gathers = np.r_[gathers, np.setdiff1d(near[near >= 0], gathers)]
        counts.insert(0, len(gathers))
    order = np.argsort(gathers)
    return gathers, counts, np.where(near >= 0, order[np.searchsorted(gathers[order], near)], -1)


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
