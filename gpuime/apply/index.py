"""Which traces form each gather, whatever the order of the file.

Gathers are numbered in the order of their keys, so the same ones are sampled however the file is sorted.

The index lists runs of consecutive traces, so a sorted file costs some bytes a gather and any other some bytes
a trace.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from gpuime.apply import lines
from gpuime.apply.belief import Belief, midpoints_of
from gpuime.apply.sources import Rekeyed, Source
from gpuime.backends.reference import NumpyBackend
from gpuime.core.errors import require
from gpuime.core.gathers import KEY
from gpuime.io.traces import components
from gpuime.io.traces.hints import MAX_FOLD, MAX_SAMPLES
from gpuime.predict.survey import Extent

PANEL = 320  # stacked traces that are processed as one gather
HALO = 48  # traces either side that a panel's windows reach into
ATLAS = 4096  # places that are kept, to check and locate picks
SPARSE = 0.03  # of its bounding box: a grid of bins is better filled, and coordinates are not
CHECKED_GATHERS, MOST_COMPONENTS = 3, 4  # for traces that share a source and a receiver
_RUN = np.dtype(
    [
        ("start", "i8"),
        ("cdp", "i4"),
        ("inline", "i4"),
        ("crossline", "i4"),
        ("least", "f4"),
        ("most", "f4"),
        ("nearest", "f4"),
        ("xy", "f8", 2),
    ]
)
_NAMES = ("cdp", "inline", "crossline")
_BUILT: "WeakKeyDictionary[Source, Index]" = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Index:
    keys: np.ndarray  # KEY records
    places: np.ndarray  # (gathers, 2): the line, and the place along it, in steps between neighbours
    folds: np.ndarray
    first_run: np.ndarray  # (gathers + 1,) into the next two
    starts: np.ndarray
    lengths: np.ndarray
    extent: Extent
    sorting: str
    distances: np.ndarray  # (gathers, 2): the nearest and the farthest absolute offset
    donors: np.ndarray | None = None  # for each thin gather a full one that lends it traces, and else -1
    belief: Belief = Belief()
    usual_offsets: tuple[float, float] = (0.0, 0.0)  # m: the nearest and the farthest of a full gather
    merged: tuple[int, int, int] | None = None  # if its gathers are merged CMPs: the first CDP, the step, and how many
    in_order: np.ndarray | None = None  # the traces of a stack along its lines, where the file has another order
    limit: float = np.inf  # m: traces with longer offsets pass through

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def regrouped(self) -> bool:
        """Whether its gathers are other than the file's CMPs."""
        return self.sorting not in ("by CMP", "not by CMP", "stacked")

    def within(self, offset: float | None) -> "Index":
        """With that `limit`, if there is one."""
        if offset is None or offset == self.limit:
            return self
        return replace(self, limit=offset, extent=replace(self.extent, farthest=min(self.extent.farthest, offset)))

    def traces(self, gathers: np.ndarray) -> np.ndarray:
        """The numbers of their traces, gather after gather."""
        runs = _ranges(self.first_run[gathers], self.first_run[gathers + 1] - self.first_run[gathers])
        return self._in_the_file(_ranges(self.starts[runs], self.lengths[runs]))

    def _in_the_file(self, positions: np.ndarray) -> np.ndarray:
        return positions if self.in_order is None else self.in_order[positions]

    def gathers_of(self, traces: np.ndarray) -> np.ndarray:
        """Those that hold any of these traces."""
        order = np.argsort(self.starts)
        traces = traces if self.in_order is None else np.argsort(self.in_order)[traces]
        runs = order[np.searchsorted(self.starts[order], traces, side="right") - 1]
        return np.unique(np.searchsorted(self.first_run, runs, side="right") - 1)

    def with_halo(self, gathers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The traces that it takes to process them, how many each needs, and which of those are their own."""
        if self.sorting != "stacked":
            traces = self.traces(gathers)
            return traces, self.folds[gathers], np.ones(len(traces), bool)
        starts, ends = self.starts[gathers], self.starts[gathers] + self.lengths[gathers]
        firsts = np.maximum(starts - HALO, 0)
        folds = np.minimum(ends + HALO, self.starts[-1] + self.lengths[-1]) - firsts
        traces = _ranges(firsts, folds)
        own = (np.repeat(starts, folds) <= traces) & (traces < np.repeat(ends, folds))
        return self._in_the_file(traces), folds, own

    def name(self, gather: int) -> str:
        key = self.keys[gather]
        if self.extent.is_3d:
            return f"inline {key['inline']} crossline {key['crossline']}"
        if self.regrouped:
            return f"{self.sorting[3:] if self.sorting.startswith('by ') else 'supergather'} {gather + 1}"
        line = f" of line {self.places[gather, 0] + 1}" if self.places[-1, 0] != self.places[0, 0] else ""
        return f"CDP {key['cdp']}{line}"

    def neighbours(self, gathers: np.ndarray, width: int, stride: int = 1) -> np.ndarray:
        """(gathers, width or width^2), with -1 past the end of a line or in a gap.

        With a `stride`, they are those around the centre of each gather's cell, and all of that cell.
        """
        if (width := max(width, stride)) == 1:
            return gathers[:, None]
        steps = np.arange(width) - (width - 1) // 2
        lines = steps if self.extent.is_3d else np.zeros(1, int)
        places = self.centres(gathers, stride)[:, None, None] + np.stack(np.meshgrid(lines, steps, indexing="ij"), -1)
        return self.at(places).reshape(len(gathers), -1)

    def centres(self, gathers: np.ndarray, stride: int) -> np.ndarray:
        """(gathers, 2): of their cells of `stride` gathers each way. Separate 2D lines share no cell."""
        strides = np.array([stride if self.extent.is_3d else 1, stride])
        return self.places[gathers] // strides * strides + (strides - 1) // 2

    def at(self, places: np.ndarray) -> np.ndarray:
        """The gather at each of some places (..., 2), or -1."""
        (codes, order), wanted = self._lookup, _code(places)
        found = np.minimum(np.searchsorted(codes, wanted), len(codes) - 1)
        return np.where(codes[found] == wanted, order[found], -1)

    @cached_property
    def _lookup(self) -> tuple[np.ndarray, np.ndarray]:
        codes = _code(self.places)
        order = np.argsort(codes)
        return codes[order], order


def _code(places: np.ndarray) -> np.ndarray:
    return (places[..., 0].astype(np.int64) << 33) + places[..., 1]


def _ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())


def build_index(source: Source, progress: Callable[[int, int], None] | None = None) -> Index:
    """It is built once for each source."""
    if source not in _BUILT:
        _BUILT[source] = _built(source, progress)
    return _BUILT[source]


def _built(source: Source, progress: Callable[[int, int], None] | None) -> Index:
    belief = Belief.of(source)
    gap = np.inf if isinstance(source, Rekeyed) else lines.gap_between_lines(belief.farthest)
    pieces, latest = _scan(source, belief, gap, progress)
    runs = _joined(pieces, _new_keys(pieces))
    lengths = np.diff(runs["start"], append=source.count)
    samples = max(source.samples + round(latest / source.dt), 1)
    require(
        samples <= min(MAX_SAMPLES, 50 * source.samples + 20_000),
        f"The recording delay of {latest:g} s is not believable. Say where it really is with --headers delrt=BYTE.",
    )
    gridded, has_grid = _grid(runs, lengths)
    is_3d = bool(gridded and np.ptp(runs["inline"]) and np.ptp(runs["crossline"]))
    word = "cdp" if not gridded else "crossline" if np.ptp(runs["crossline"]) else "inline"  # that counts along a line
    line = runs["inline"] if is_3d else lines.by_order(runs[word], runs, lengths)
    if (
        not is_3d
        and not line.any()
        and gap < np.inf
        and (found := lines.by_coordinates(pieces[word], pieces, gap)).any()
    ):
        runs, line, lengths = pieces, found, np.diff(pieces["start"], append=source.count)
    along = runs[word]
    codes = _code(np.stack([line, along], axis=1))
    starts_anew = np.r_[True, codes[1:] != codes[:-1]]
    is_sorted = starts_anew.sum() == len(np.unique(codes))
    order = np.argsort(codes, kind="stable")
    first = np.flatnonzero(np.r_[True, np.diff(codes[order]) != 0])
    folds = np.add.reduceat(lengths[order], first)
    least, most = (f.reduceat(runs[name][order], first) for f, name in ((np.fmin, "least"), (np.fmax, "most")))
    distances = np.c_[np.fmin.reduceat(runs["nearest"][order], first), np.fmax(-least, most)]
    stacked = not (most > least).any()
    heads, starts, lengths = order[first], runs["start"][order], lengths[order]
    places = np.stack([_from_one(line[heads]) if is_3d else line[heads], _from_one(along[heads])], axis=1)
    sorting, in_order = "by CMP" if is_sorted else "not by CMP", None
    if stacked and not 4 <= np.median(folds) <= folds.max() <= MAX_FOLD:
        # Keys that come again, as on several lines, or that wander through a cube, say less than the file's order does.
        fills_a_grid = not is_3d or 2 * len(places) > np.prod(np.ptp(places, axis=0) + 1.0)
        if is_sorted and fills_a_grid and (np.diff(order) < 0).any():
            in_order = _ranges(starts, lengths)
        starts = np.arange(0, source.count, PANEL)
        folds = lengths = np.diff(starts, append=source.count)
        heads = np.searchsorted(runs["start"], starts if in_order is None else in_order[starts], side="right") - 1
        first = np.arange(len(starts))
        distances = np.tile([distances[:, 0].min(), distances[:, 1].max()], (len(starts), 1))
        places, sorting, is_3d = np.stack([0 * first, first], axis=1), "stacked", False
    keys = np.zeros(len(heads), KEY)
    for name in _NAMES:
        keys[name] = runs[name][heads]
    keys["number"] = np.arange(len(keys))
    _require_keys(source, runs, folds, stacked)
    farthest = float(np.nan_to_num(np.fmax.reduce(np.fmax(-least, most))))
    fold = min(int(folds.max()) + 2 * HALO * (sorting == "stacked"), source.count)
    atlas = runs[[*_NAMES, "xy"]][np.unique(np.linspace(0, len(runs) - 1, ATLAS).astype(int))]
    extent = Extent(
        source.dt,
        samples,
        fold,
        int(np.median(folds)),
        float(np.nan_to_num(np.median(distances[:, 0]))),
        farthest,
        stacked,
        is_3d,
        has_grid,
        bool(np.ptp(runs["least"]) > 0),
        atlas,
    )
    first_run = np.r_[first, len(starts)]
    index = Index(
        keys,
        places,
        folds,
        first_run,
        starts,
        lengths,
        extent,
        sorting,
        distances,
        belief=belief,
        in_order=in_order,
    )
    if stacked or isinstance(source, Rekeyed):
        return index
    return replace(index, extent=replace(extent, components=_of_components(source, index)))


def _of_components(source: Source, index: Index) -> str:
    """A doubt, from some of the fullest gathers, and those of other lines that have their keys."""
    tables, headers, form = [], [], getattr(source, "format", None)
    fullest, keys = np.argsort(index.folds, kind="stable")[-CHECKED_GATHERS:], index.keys[list(_NAMES)]
    for gather in np.unique(np.concatenate([np.flatnonzero(keys == keys[each])[:MOST_COMPONENTS] for each in fullest])):
        _, table, records = source.read(index.traces(np.array([gather])), NumpyBackend())
        tables.append(table[table["live"]])
        headers.append(records[table["live"]])
    return components.doubt(tables, headers if form else None, form.order if form else "")


def _scan(
    source: Source, belief: Belief, gap: float, progress: Callable[[int, int], None] | None
) -> tuple[np.ndarray, float]:
    """Runs of traces with equal keys and no such gap between their midpoints, and the latest delay.

    A dead, auxiliary or wild trace joins the run before it.
    """
    pieces, done, latest = [], 0, -np.inf
    for table in source.tables():
        counted = belief.holds(table)
        live = table[counted]
        if len(live):
            traces = np.zeros(len(live), _RUN)
            traces["start"], traces["xy"] = done + np.flatnonzero(counted), midpoints_of(live)
            traces["least"] = traces["most"] = live["offsets"]
            traces["nearest"] = np.abs(live["offsets"])
            for name in _NAMES:
                traces[name] = live[name]
            jumps = np.hypot(*np.diff(traces["xy"], axis=0).T) > gap
            for side in ("source_xy", "receiver_xy"):  # a shot that is given as a gather has a gap at its source
                jumps &= np.diff(live[side], axis=0).any(axis=1)
            pieces.append(_joined(traces, _new_keys(traces) | np.r_[False, jumps]))
            latest = max(latest, live["delay"].max())
        done += len(table)
        if progress:
            progress(done, source.count)
    if not pieces:
        return np.array([(0, 1, 0, 0, np.nan, np.nan, np.nan, (0, 0))], _RUN), 0.0
    runs = np.concatenate(pieces)
    runs["start"][0] = 0
    return runs, float(latest)


def _new_keys(runs: np.ndarray) -> np.ndarray:
    return np.r_[True, sum(np.diff(runs[name]) != 0 for name in _NAMES)].astype(bool)


def _joined(runs: np.ndarray, begins: np.ndarray) -> np.ndarray:
    """Each run that `begins` one takes in those that follow it."""
    first = np.flatnonzero(begins)
    joined = runs[first]
    for name, extreme in (("least", np.minimum), ("most", np.maximum), ("nearest", np.minimum)):
        joined[name] = extreme.reduceat(runs[name], first)
    return joined


def _grid(runs: np.ndarray, lengths: np.ndarray) -> tuple[bool, bool]:
    """Whether inline and crossline name the gathers, and whether they can at least locate picks.

    Vendors keep other things in their bytes, such as midpoints. Those split gathers, or scatter thinly.
    """
    bins = np.unique(np.stack([runs["inline"], runs["crossline"]], axis=1), axis=0)
    cdps = len(np.unique(runs["cdp"]))
    if len(bins) < max(2, cdps):
        return False, False
    if cdps == 1:
        return True, True
    sparse = len(bins) < SPARSE * np.prod([_in_steps(numbers).max() + 1.0 for numbers in bins.T])
    if len(bins) == cdps:
        return not sparse, True
    splits = (np.diff(runs["cdp"]) == 0).mean() > 1 / 3
    for name in ("inline", "crossline"):  # the CDP word only repeats one of them
        if len(np.unique(_code(np.stack([runs["cdp"], runs[name]], axis=1)))) == cdps == len(np.unique(runs[name])):
            return (sound := not (sparse and splits)), sound
    one_each = len(bins) == lengths.sum() and len(bins) > 2 * cdps and np.ptp(runs["least"]) > 0
    return (sound := not (sparse or splits or one_each)), sound


def _in_steps(numbers: np.ndarray) -> np.ndarray:
    numbers = numbers.astype(np.int64) - numbers.min()
    return numbers // max(np.gcd.reduce(numbers), 1)


def _from_one(numbers: np.ndarray) -> np.ndarray:
    """In steps from the number 1, so that a part of a survey has the cells of the whole."""
    numbers = numbers.astype(np.int64)
    return (numbers - 1) // max(np.gcd.reduce(numbers - numbers.min()), 1)


def _require_keys(source: Source, runs: np.ndarray, folds: np.ndarray, stacked: bool) -> None:
    cure = "Say where the gather's key is, as in --headers cdp=25 or --headers inline=9,crossline=13."
    require(folds.max() <= MAX_FOLD, f"A gather has {folds.max()} traces, and the limit is {MAX_FOLD}. {cure}")
    if len(runs) == 1 and not stacked and runs["cdp"][0] == 0:
        offsets = np.concatenate([table["offsets"] for table in source.tables()])
        repeats = len(offsets) / len(np.unique(offsets))
        require(repeats < 2 or (np.diff(offsets) >= 0).all(), f"Every CDP number is 0, yet the offsets repeat. {cure}")
