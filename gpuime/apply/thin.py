"""Thin CMPs: those that lack the offsets from which a prediction is made.

A few shots fill no CMP, so their traces are gathered by shot, which over flat layers is the same gather. Without
coordinates, adjacent CMPs are merged instead. A survey that has full CMPs keeps them, and each thin one, as at a line's
end, borrows the offsets that it lacks from the nearest full one.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from gpuime import backends
from gpuime.apply.index import Index, build_index
from gpuime.apply.sources import Rekeyed, Source
from gpuime.core.errors import GpuimeError, require
from gpuime.recipe.survey import Acquisition
from gpuime.signal.carpets import carpets

OUTLYING = 5  # per cent of the gathers at either end, whose offsets may be damaged and do not set the survey's
WIDEST_GAP = 0.15  # of the span of offsets: 3D bins differ by about that much, and a line's end by up to all of it
LEAST_SPAN = 0.5  # of that span: with less, the taper at the last offset reaches the near ones
LEAST_FOLD = 8  # the nodes of the coarsest grid of offsets
LEAST_FULL = 0.25  # of the traces: with fewer in full CMPs, most would borrow from over a spread's length away
_BUILT: "WeakKeyDictionary[Source, Index]" = WeakKeyDictionary()


def gathered(source: Source, progress: Callable[[int, int], None] | None = None) -> Index:
    """The gathers from which the CMP forms predict. It is built once for each source."""
    if source not in _BUILT:
        _BUILT[source] = _gathered(source, build_index(source, progress))
    return _BUILT[source]


def gathered_as(source: Source, acquisition: Acquisition, progress: Callable[[int, int], None] | None = None) -> Index:
    """As the survey of a recipe was, whatever part of it the source holds."""
    index, how = _BUILT.get(source), (acquisition.gathered_by, acquisition.merged_cmps)
    if not index or (kind_of(index), index.merged) != how or not np.allclose(index.usual_offsets, acquisition.offsets):
        index = cmps = build_index(source, progress)
        if acquisition.gathered_by == "shot":
            require(_has_stations(source), "The recipe gathers the traces by shot, but these have no coordinates.")
            index = by_station(source, cmps, "source_xy") or cmps
        elif acquisition.merged_cmps:
            index = _merged(source, cmps, *acquisition.merged_cmps) or cmps
        index = _with_donors(index, *acquisition.offsets)
    return replace(index, extent=replace(index.extent, samples=acquisition.samples))


def kind_of(index: Index) -> Any:
    """Its gathers, as `Acquisition.gathered_by` names them."""
    return "merged cmps" if index.merged else {"by shot": "shot", "stacked": "panel"}.get(index.sorting, "cmp")


def by_station(source: Source, cmps: Index, side: str) -> Index | None:
    """The gathers of the sources or of the receivers. `side` is the field of a TRACE record that places them."""
    return _regrouped(source, cmps, itemgetter(side), "by shot")


def _merged(source: Source, cmps: Index, first: int, step: int, width: int) -> Index | None:
    index = _regrouped(source, cmps, partial(_in_bins, first, width * step), f"in supergathers of {width} CMPs")
    return index and replace(index, merged=(first, step, width))


def by_node(source: Source) -> Index | None:
    """The gathers of the receivers, if the fullest has a carpet of shots."""
    if not _has_stations(source) or not (
        nodes := _regrouped(source, build_index(source), itemgetter("receiver_xy"), "by node")
    ):
        return None
    table = source.read(nodes.traces(np.array([nodes.folds.argmax()])), backends.host())[1]
    return nodes if carpets(table[None])[0] else None


def _gathered(source: Source, cmps: Index) -> Index:
    if (cmps.extent.stacked and not cmps.extent.offsets_vary) or np.isnan(cmps.distances).any():
        return cmps
    usual = _usual_offsets(cmps)
    covers = partial(_covers, *usual)

    def share(index: Index, least_fold: int = LEAST_FOLD) -> float:
        full = covers(index) & (index.folds >= least_fold) & (not index.extent.stacked)
        return float(index.folds[full].sum() / index.folds.sum())

    index = cmps
    if share(cmps) < LEAST_FULL:
        shots = by_station(source, cmps, "source_xy") if _has_stations(source) else None
        if shots and share(shots) >= LEAST_FULL:
            index = shots
        elif not cmps.extent.stacked and not cmps.extent.is_3d and len(np.unique(cmps.places[:, 0])) == 1:
            width, first, step = 1, cmps.keys["cdp"].min(), max(np.gcd.reduce(np.diff(cmps.keys["cdp"])), 1)
            while share(index, 1) < LEAST_FULL and len(index) > 1 and np.ptp(cmps.keys["cdp"]) >= width * step:
                width *= 2
                index = _merged(source, cmps, int(first), int(step), width) or index
    return _with_donors(index, *usual)


def _usual_offsets(index: Index) -> tuple[float, float]:
    """The survey's nearest and farthest."""
    nearest, farthest = index.distances.T
    return float(np.percentile(nearest, OUTLYING, method="lower")), float(
        np.percentile(farthest, 100 - OUTLYING, method="lower")
    )


def _covers(near: float, far: float, index: Index) -> np.ndarray:
    nearest, farthest = index.distances.T
    return (nearest <= near + WIDEST_GAP * (far - near)) & (farthest >= near + LEAST_SPAN * (far - near))


def _has_stations(source: Source) -> bool:
    table = next(iter(source.tables()))
    return bool((table["source_xy"] != table["receiver_xy"]).any())


def _in_bins(first: int, width: int, table: np.ndarray) -> np.ndarray:
    return np.c_[(table["cdp"] - first) // width, np.zeros(len(table))]


def _regrouped(source: Source, cmps: Index, place: Callable[[np.ndarray], np.ndarray], sorting: str) -> Index | None:
    """A gather for each place, under the key of its nearest trace, so that picks by CDP still apply."""
    view = Rekeyed(source, place)
    try:
        index = build_index(view)
    except GpuimeError:  # all traces share one place, and are too many for a gather
        return None
    keys, by_number = index.keys.copy(), np.argsort(index.keys["cdp"])
    for table, numbered in zip(source.tables(), view.tables(), strict=True):
        gathers = by_number[np.minimum(np.searchsorted(index.keys["cdp"][by_number], numbered["cdp"]), len(keys) - 1)]
        nearest = table["live"] & (np.abs(table["offsets"]).astype(np.float32) == index.distances[gathers, 0])
        for name in ("cdp", "inline", "crossline"):
            keys[name][gathers[nearest]] = table[name][nearest]
    extent = replace(
        index.extent, has_grid=cmps.extent.has_grid, atlas=cmps.extent.atlas, components=cmps.extent.components
    )
    return replace(index, keys=keys, extent=extent, sorting=index.sorting if extent.stacked else sorting)


def _with_donors(index: Index, near: float, far: float) -> Index:
    """With the near gap of the full gathers, and for each thin one the nearest of those on its own line."""
    index, full = replace(index, usual_offsets=(near, far)), _covers(near, far, index)
    if index.extent.stacked or not full.any():
        return index
    index = replace(index, extent=replace(index.extent, near_gap=float(np.median(index.distances[full, 0]))))
    if full.all():
        return index
    from scipy.spatial import KDTree

    donors = np.full(len(index), -1)
    places = index.places * [1 if index.extent.is_3d else 2 * np.ptp(index.places[:, 1]) + 1, 1]
    donors[~full] = np.flatnonzero(full)[KDTree(places[full]).query(places[~full])[1]]
    if not index.extent.is_3d:
        donors[index.places[donors, 0] != index.places[:, 0]] = -1
    return replace(index, donors=donors)
