"""The figures of a result by place: maps from one gather in each cell, and a table of every gather."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpuime import backends
from gpuime.apply.index import Index
from gpuime.apply.sources import Source
from gpuime.core.selection import KEYS
from gpuime.io.targets import TABLE_COLUMNS
from gpuime.qc.maps import LINE_CELLS, Grid, Map
from gpuime.qc.metrics import Comparison

TABLE_FORMAT = 1
STACK_TRACES = 16  # of a stack, that stand for a cell


def maps_of(before: Source, after: Source, index: Index, record: Mapping[str, Any]) -> list[Map]:
    grid, places, traces, place_of_gather = _layout(index, before.count)
    scores = [Comparison() for _ in places]
    for score, own in zip(scores, traces, strict=True):
        score.add(*(source.read(own, backends.host())[0] for source in (before, after)))
    removed = np.array([100 * score.energy_removed for score in scores])
    maps = [
        Map("Energy removed (%)", grid, grid.means(places, removed), 0.01),
        Map("Leakage (0 at best, 1 for a dimming)", grid, grid.means(places, np.array([s.leakage for s in scores])), 1),
    ]
    if "maps" not in record:
        return maps
    gathers, found = _gathers_at(index, strength := record["maps"]["strength"])
    values = np.array(strength["value"], float)[found]
    if values.any():
        relative = grid.means(place_of_gather[gathers], values / np.median(values[values > 0]))
        maps.insert(1, Map("Matching strength (over its median)", grid, relative, 2))
    passed = np.isin(np.arange(len(index)), _gathers_at(index, record["maps"]["passed"])[0])
    if index.sorting == "stacked" or passed.any() or not record["gathers_with_problems"]:  # shots have no place here
        maps.append(Map("Gathers passed through (%)", grid, grid.means(place_of_gather, 100.0 * passed), 1))
    if (alone := record["maps"].get("own_prediction")) and alone["cdp"]:
        own = np.isin(np.arange(len(index)), _gathers_at(index, alone)[0])
        maps.append(Map("Gathers that the lattice did not suit (%)", grid, grid.means(place_of_gather, 100.0 * own), 1))
    return maps


def write_table(path: Path, before: Source, after: Source, index: Index, record: Mapping[str, Any]) -> None:
    """A row for each gather, or for each panel of a stack. Amplitudes are in the units of the file."""
    backend, places = backends.host(), record.get("maps", {})
    flagged = {
        name: set(_gathers_at(index, places[name])[0].tolist()) if name in places else set()
        for name in ("passed", "own_prediction")
    }

    def row(gather: int) -> list[Any]:
        score, traces = Comparison(), index.traces(np.array([gather]))
        score.add(*(source.read(traces, backend)[0] for source in (before, after)))
        levels = np.sqrt(np.array([score.energy, score.left, score.removed]) / (len(traces) * before.samples))
        figures = (f"{value:.5g}" for value in (*levels, score.energy_removed, score.leakage))
        flags = (int(gather in each) for each in flagged.values())
        return [*(index.keys[name][gather] for name in KEYS), len(traces), *figures, *flags, TABLE_FORMAT]

    with open(path, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(TABLE_COLUMNS)
        for first in range(0, len(index), LINE_CELLS):
            writer.writerows(backend.each(row, range(first, min(first + LINE_CELLS, len(index)))))


def _layout(index: Index, count: int) -> tuple[Grid, np.ndarray, list[np.ndarray], np.ndarray]:
    """The grid; the places that stand for its cells, and their traces; and the place of each gather."""
    if index.sorting == "stacked":
        firsts = np.arange(0, count, -(-count // LINE_CELLS))
        traces = [np.arange(first, min(first + STACK_TRACES, count)) for first in firsts.tolist()]
        middles = index.starts + index.lengths // 2
        middles = (
            np.searchsorted(firsts, middles if index.in_order is None else index.in_order[middles], side="right") - 1
        )
        return Grid.of(firsts + 1, 0 * firsts, ("Trace", "")), np.arange(len(firsts)), traces, middles
    if index.extent.is_3d:
        grid = Grid.of(index.keys["crossline"], index.keys["inline"], ("Crossline", "Inline"))
    else:
        key = max(KEYS, key=lambda name: np.ptp(index.keys[name]) > 0)
        grid = Grid.of(index.keys[key], index.places[:, 0] + 1, (key.title().replace("Cdp", "CDP"), "Line"))
    places = grid.representatives(index.folds)
    return grid, places, [index.traces(gather[None]) for gather in places], np.arange(len(index))


def _gathers_at(index: Index, keys: Mapping[str, list[int]]) -> tuple[np.ndarray, np.ndarray]:
    """The gathers that have those keys, and which of the keys they are."""
    wanted = {key: number for number, key in enumerate(zip(*(keys[name] for name in KEYS), strict=True))}
    near = np.flatnonzero(np.logical_and.reduce([np.isin(index.keys[name], keys[name]) for name in KEYS]))
    pairs = [(gather, wanted[key]) for gather in near if (key := index.keys[gather].item()[:3]) in wanted]
    gathers, found = np.array(pairs, int).reshape(-1, 2).T
    return gathers, found
