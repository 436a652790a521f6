"""Find each well among the traces, and tie it there."""

from collections.abc import Iterator
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from gpuime import backends
from gpuime.apply.index import Index
from gpuime.apply.pipeline import Pipeline
from gpuime.core.errors import require
from gpuime.core.gathers import KEY
from gpuime.core.selection import KEYS
from gpuime.core.wells import Well
from gpuime.fit.estimates.near_stacks import NearStack
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.estimates.tie import tie
from gpuime.fit.estimates.wells import Wells
from gpuime.predict.internal.gap import settled_gap

NEIGHBOURS = 1.5  # steps between bins: the next one each way. Beds that dip 10 degrees move by 3 ms in one of 25 m
LEAST_TRACES = 60  # of prestack data: thin CMPs are stacked with more of their neighbours
SECTION_TRACES = 17  # in the picture of a tie
MOST_KEPT = 4096  # of the nearest gathers or traces, during a pass over the headers
_FOUND: "WeakKeyDictionary[Index, dict[str, np.ndarray]]" = WeakKeyDictionary()


def tied(pipeline: Pipeline, survey: Sample) -> Wells:
    """The wells of the settings, tied to the traces as the pipeline's plans leave them."""
    if not survey.settings.well:
        return Wells()
    atlas, gap, ties = survey.extent.atlas, settled_gap(None, survey.band), []
    on_grid = survey.extent.has_grid and (np.ptp(atlas["inline"]) or np.ptp(atlas["crossline"]))
    stack = NearStack(None if survey.why_no_moveout else survey.moveout, survey.settings.nmo_applied)
    wells = Wells(survey.band, (), KEYS[1:] if on_grid else KEYS[:1], stack)
    for well in survey.settings.well:
        key, _, left = stacks_at(pipeline, wells, well)
        ties.append(tie(well, key, left, survey.band, gap))
    places = [tuple(wells.places(each.key)) for each in ties]
    require(len(set(places)) == len(places), "Two wells are at one place. Check --well-at, or join their logs.")
    return replace(wells, ties=tuple(ties))


def stacks_at(pipeline: Pipeline, wells: Wells, well: Well) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The KEY record nearest to the well, and the near stacks around it: before the pipeline's plans, and after."""
    found = _FOUND.setdefault(pipeline.index, {})
    if (name := f"{well.at} {wells.words}") not in found:
        found[name] = _around(pipeline, wells, well)
    return _stacked(pipeline, wells, found[name])


def section_at(pipeline: Pipeline, wells: Wells, key: np.ndarray) -> tuple[list[int], np.ndarray]:
    """The input's near stacks along the line through a KEY record, and their CDPs or crosslines."""
    *fixed, along = wells.words
    nearest = np.zeros(0, KEY)
    for keys in _keys(pipeline):
        keys = np.r_[nearest, keys[np.all([keys[word] == key[word] for word in fixed] or [keys == keys], axis=0)]]
        keys = keys[np.unique(keys[along], return_index=True)[1]]
        nearest = keys[np.sort(np.argsort(np.abs(keys[along] - key[along]), kind="stable")[:SECTION_TRACES])]
    if not _by_cmp(pipeline.index):
        nearest["number"] = [pipeline.index.gathers_of(trace[None])[0] for trace in nearest["number"]]
    unprocessed = replace(pipeline, plans=())
    return nearest[along].tolist(), np.array([_stacked(unprocessed, wells, each)[1] for each in nearest[:, None]])


def _stacked(pipeline: Pipeline, wells: Wells, around: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    pairs, offsets = [], []
    for gather in np.unique(around["number"]):
        geometry, data, multiples = pipeline.separated(np.array([gather]))
        traces = geometry.traces[0]
        near = (wells.places(traces)[:, None] == wells.places(around[around["number"] == gather])).all(axis=2)
        near = near.any(axis=1) & traces["live"]
        pairs.append(np.array([data[0, near], data[0, near] - multiples[0, near]]) * geometry.scales[0])
        offsets.append(traces["offsets"][near])
    pair = np.concatenate(pairs, axis=1)
    unit = float(np.abs(pair).max(initial=0)) or 1.0
    stacks = (
        wells.stack(backends.host(), around[0], (each / unit).astype(np.float32), np.concatenate(offsets)) * unit
        for each in pair
    )
    return around[0], next(stacks), next(stacks)


def _around(pipeline: Pipeline, wells: Wells, well: Well) -> np.ndarray:
    """KEY records of the traces or gathers that make the well's trace, the nearest first."""
    index, nearest, spans = pipeline.index, np.zeros(0, KEY), []
    for keys in _keys(pipeline):
        spans += [[keys[word].min(), keys[word].max()] for word in well.at]
        keys = np.r_[nearest, keys]
        distances = sum((keys[word] - float(value)) ** 2 for word, value in well.at.items())
        nearest = keys[np.argsort(distances, kind="stable")[:MOST_KEPT]]
    said = ",".join(f"{word}={value}" for word, value in well.at.items())
    for (word, value), span in zip(
        well.at.items(), np.reshape(spans, (-1, len(well.at), 2)).swapaxes(0, 1), strict=True
    ):
        require(
            span.min() <= value <= span.max(),
            f"--well-at {said} is outside the survey, which has {word} {span.min()} to {span.max()}.",
        )
    places = wells.places(nearest)
    same = np.all([nearest[word] == nearest[word][0] for word in well.at], axis=0)
    require(
        (places[same] == places[0]).all(),
        f"--well-at {said} names many places. Give {' and '.join(wells.words)}.",
    )
    steps = np.maximum(np.gcd.reduce((places - places[0]).astype(np.int64)), 1)
    order = np.argsort(distances := np.linalg.norm((places - places[0]) / steps, axis=1), kind="stable")
    nearest, distances = nearest[order], distances[order]
    folds = index.folds[nearest["number"]] if _by_cmp(index) else np.ones(len(nearest))
    enough = 0 if index.extent.stacked else min(int(np.searchsorted(np.cumsum(folds), LEAST_TRACES)), len(folds) - 1)
    nearest = nearest[distances <= max(NEIGHBOURS, distances[enough])]
    if not _by_cmp(index):
        nearest["number"] = [index.gathers_of(trace[None])[0] for trace in nearest["number"]]
    return nearest


def _by_cmp(index: Index) -> bool:
    return index.sorting != "stacked" and not index.regrouped


def _keys(pipeline: Pipeline) -> Iterator[np.ndarray]:
    """Of the gathers, where those are CMPs. Else of the live traces, with their own numbers."""
    if _by_cmp(pipeline.index):
        yield pipeline.index.keys
        return
    done = 0
    for table in pipeline.source.tables():
        keys = np.zeros(len(table), KEY)
        for word in KEYS:
            keys[word] = table[word]
        keys["number"], done = done + np.arange(len(table)), done + len(table)
        if table["live"].any():
            yield keys[table["live"]]
