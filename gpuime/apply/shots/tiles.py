"""Read the traces around a tile of midpoints, predict their multiples, and store them."""

import gc
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft

from gpuime import backends
from gpuime.apply.job import Finished, Span
from gpuime.apply.observer import Observer
from gpuime.apply.outcome import Outcome
from gpuime.apply.packing import spans
from gpuime.apply.pipeline import Pipeline
from gpuime.apply.shots.stored import Stored
from gpuime.backends import Backend
from gpuime.core.depths import DepthTraces
from gpuime.core.errors import GpuimeError, require
from gpuime.core.machine import usable_memory
from gpuime.predict.areal.layout import Box, Frame, Layout
from gpuime.predict.areal.scratch import Picked, Rows, Scratch, pieces
from gpuime.predict.areal.shots import Shots, inside
from gpuime.predict.base import ShotPlan

PIECE = 256  # consecutive traces, of which only the box around their midpoints is kept
SCREENED_TRACES = 512  # at a time
MARGIN = 0.01  # m: so that the last midpoint lies inside the last tile

TRIES = 3  # of a tile, each with half the memory of the last


class Tiles:
    """Finds the traces of any box of midpoints, with no table of the whole survey."""

    def __init__(self, reader: Pipeline, frame: Frame, folder: Path | None) -> None:
        """`reader` has no plans, and screens the traces by CMP."""
        self.reader, source = reader, reader.source
        self.source, self.frame, self.folder, self.samples = source, frame, folder, reader.index.extent.samples
        self._kept: tuple[Rows, np.ndarray] | None = None  # the screened traces, and which gathers they are of
        ranges, boxes, stations, done = [], [], [], 0
        for table in source.tables():
            for first in range(0, len(table), PIECE):
                part = table[first : first + PIECE]
                if len(pairs := frame.pairs(part[reader.index.belief.holds(part)])):
                    ranges.append((done + first, done + first + len(part)))
                    boxes.append(_box_around(pairs.mean(axis=1)))
                    stations.append(_box_around(pairs.reshape(-1, 2)))
            stations, done = [_box_around(np.concatenate(stations))] if stations else [], done + len(table)
        require(stations, "No trace is live, so the shot domain has nothing to predict from.")
        self._pieces, self._boxes, self.stations = np.array(ranges), np.array(boxes), stations[0]
        self.midpoints = _box_around(self._boxes.reshape(-1, 2)) + np.array([[0], [MARGIN]])

    def cut(self, size: float) -> list[Box]:
        """Equal tiles of at most that size."""
        counts = np.maximum(np.ceil(np.ptp(self.midpoints, axis=0) / size), 1).astype(int)
        along, across = (
            np.linspace(low, high, count + 1) for (low, high), count in zip(self.midpoints.T, counts, strict=True)
        )
        return [np.c_[along[i : i + 2], across[j : j + 2]] for i in range(counts[0]) for j in range(counts[1])]

    def midpoints_of(self, numbers: np.ndarray) -> np.ndarray:
        tables = (self.source.read(numbers[part], backends.host())[1] for part in pieces(len(numbers)))
        return np.concatenate([self.frame.pairs(table).mean(axis=1) for table in tables])

    def within(self, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """The numbers and the records of the traces that are live, finite and not all zero."""
        touched = ((self._boxes[:, 0] < box[1]) & (self._boxes[:, 1] >= box[0])).all(axis=1)
        numbers, tables = [], []
        for first, end in self._pieces[touched] if touched.any() else self._pieces[:1]:
            samples, table, _ = self.source.read(np.arange(first, end), backends.host())
            usable = self.reader.index.belief.holds(table) & np.isfinite(samples).all(axis=1) & samples.any(axis=1)
            usable &= np.abs(table["offsets"]) <= self.reader.index.limit
            wanted = np.flatnonzero(usable & inside(box, self.frame.pairs(table).mean(axis=1)))
            numbers.append(first + wanted)
            tables.append(table[wanted])
        return np.concatenate(numbers), np.concatenate(tables)

    def load(
        self, layout: Layout, tile: Box, around: Box, backend: Backend, memory: int, observer: Observer
    ) -> tuple[Shots, np.ndarray]:
        """Also returns the numbers of the traces. They are in the order of their stations, whatever the file's is."""
        numbers, table = self.within(around)
        order = np.lexsort((*table["receiver_xy"].T, *table["source_xy"].T))
        room = Scratch(self.folder, memory, observer.made)
        data = Picked(self._screened(numbers, room, observer), numbers[order], layout.scale, layout.survey.band.samples)
        telling = (observer.say, observer.progress, observer.paced)
        return Shots(layout, backend, tile, data, table[order], room, *telling), numbers[order]

    def _screened(self, numbers: np.ndarray, room: Scratch, observer: Observer) -> Rows:
        """A row for each trace of the survey, of which those are now filled. No gather is screened twice."""
        index = self.reader.index
        self._kept = self._kept or (room.rows(self.source.count, self.samples), np.zeros(len(index), bool))
        (rows, done), gathers = self._kept, index.gathers_of(numbers)
        gathers = gathers[~done[gathers]]
        for piece in observer.paced(
            "Screening, batches", pieces(len(gathers), SCREENED_TRACES // index.extent.fold + 1)
        ):
            packed = self.reader.pack(gathers[piece], backends.host())
            order = np.argsort(packed.indices)
            traces = packed.loaded.reshape(-1, self.samples)[packed.slots[order]]
            rows[packed.indices[order]], done[gathers[piece]] = traces * packed.scales[order, None], True
        return rows

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_kept": None}  # a worker screens for itself

    def as_recorded(self, traces: np.ndarray, table: np.ndarray, scale: float) -> np.ndarray:
        return _shifted(traces, -self._shifts(table), self.source.samples) * np.float32(scale)

    def _shifts(self, table: np.ndarray) -> np.ndarray:
        return np.rint(table["delay"] / self.source.dt).astype(int)


def _box_around(xy: np.ndarray) -> Box:
    return np.array([xy.min(axis=0), xy.max(axis=0)])


def _shifted(traces: np.ndarray, shifts: np.ndarray, samples: int) -> np.ndarray:
    out = np.zeros((len(traces), samples), np.float32)
    for chosen, recorded, padded in spans(shifts, traces.shape[1], samples):
        out[chosen, padded] = traces[chosen, recorded]
    return out


class Images:
    """Each tile's part of a depth image, in a folder or else in memory."""

    def __init__(self, folder: Path | None, name: str) -> None:
        self._folder, self._name, self._held = folder, name, dict[int, Any]()

    def put(self, number: int, image: DepthTraces) -> None:
        parts: dict[str, Any] = {"xy": image.xy, "dz": image.dz, "values": image.values}
        if self._folder is None:
            self._held[number] = parts
            return
        with open(self._folder / f"{self._name}-image-{number}.npz", "wb") as file:
            np.savez(file, **parts)
            file.flush()
            os.fsync(file.fileno())

    def joined(self) -> DepthTraces:
        parts = list(self._held.values())
        for path in self._folder.glob(f"{self._name}-image-*.npz") if self._folder else ():
            with np.load(path) as stored:
                parts.append(dict(stored))
        depths, xy = max(part["values"].shape[1] for part in parts), np.concatenate([part["xy"] for part in parts])
        values = np.concatenate([np.pad(p["values"], [(0, 0), (0, depths - p["values"].shape[1])]) for p in parts])
        order = np.lexsort(xy.T)
        return DepthTraces(xy[order], float(parts[0]["dz"]), values[order])


@dataclass
class TileJob:
    """As `Job`, with a tile for a gather. One is computed at a time, on all the threads of its process."""

    tiles: Tiles
    plan: ShotPlan
    sinks: list[Stored]  # one for each model
    images: Images | None
    memory: int
    observer: Observer = field(default_factory=Observer)
    wanted: np.ndarray | None = None  # the numbers of the traces to predict for, in order; None for all
    batch = 1

    def __post_init__(self) -> None:
        self._boxes = self.tiles.cut(self.plan.tile_size)

    def holding(self, traces: np.ndarray) -> list[Span]:
        """The tiles in which those traces lie."""
        midpoints = self.tiles.midpoints_of(traces) if len(traces) else np.zeros((0, 2))
        return [(number, number + 1) for number, box in enumerate(self._boxes) if inside(box, midpoints).any()]

    def __len__(self) -> int:
        return len(self._boxes)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"observer": Observer()}

    def fit(self, backend: Backend, memory: int | None) -> None:
        self.memory = memory or min(self.memory, usable_memory())  # a worker may have less than the first process

    def spans(self, within: Sequence[Span] | None = None, size: int | None = None) -> list[Span]:
        ranges = [(0, len(self))] if within is None else within
        return [(number, number + 1) for first, end in ranges for number in range(first, end)]

    def written(self, span: Span) -> int:
        numbers = self.tiles.within(self._boxes[span[0]])[0]
        return sum(sink.checksum(numbers[part]) for sink in self.sinks for part in pieces(len(numbers))) % (1 << 32)

    def on_threads(self, backend: Backend, spans: Iterable[Span]) -> Iterator[Finished]:
        for span in spans:
            observer = self.observer if len(self) == 1 else _FirstNews(self.observer, span[0], len(self))
            yield Finished(span, Outcome(1), self.process(span[0], backend, observer) % (1 << 32), backend.name)

    def process(self, number: int, backend: Backend, observer: Observer) -> int:
        """One tile. Returns a checksum. If memory runs out, it is tried again in smaller pieces."""
        for _ in range(TRIES):
            try:
                with backend.guarded(), scipy.fft.set_workers(backends.host().lanes), np.errstate(under="ignore"):
                    return self._process(number, backend, observer)
            except MemoryError:
                self.memory, backend.sharers = self.memory // 2, 2 * backend.sharers
            finally:
                gc.collect()  # a tile's operators refer to each other
            backend.release_memory()  # out here the traceback no longer holds the failed tile's arrays
        raise GpuimeError(
            "A tile does not fit in memory. Free some, or give a smaller --memory, --aperture or --max-frequency."
        )

    def _process(self, number: int, backend: Backend, observer: Observer) -> int:
        tile, plan, checksum = self._boxes[number], self.plan, 0
        shots, numbers = self.tiles.load(plan.layout, tile, plan.around(tile), backend, self.memory, observer)
        shots = shots if self.wanted is None else replace(shots, wanted=np.isin(numbers, self.wanted))
        own = np.flatnonzero(shots.own)
        own = own[np.argsort(numbers[own])]
        if not len(own):
            return 0
        prediction = plan.predict(shots)
        for sink, model in zip(self.sinks, prediction.models, strict=True):
            for rows in observer.paced("", [own[part] for part in pieces(len(own))]):
                traces = self.tiles.as_recorded(model[rows], shots.table[rows], plan.layout.scale)
                checksum += sink.write(numbers[rows], None, traces, backend, None)
        if self.images and (image := prediction.image):
            outer = tile + np.where(tile == self.tiles.midpoints, [[-np.inf], [np.inf]], 0)
            kept = inside(outer, image.xy)
            self.images.put(
                number, DepthTraces(self.tiles.frame.surveyed(image.xy[kept]), image.dz, image.values[kept])
            )
        return checksum


@dataclass
class _FirstNews(Observer):
    """Of many tiles, the first speaks for all, and the progress of each is a part of the whole."""

    observer: Observer
    number: int
    tiles: int

    def progress(self, stage: str, done: int, total: int) -> None:
        self.observer.progress(stage, self.number * total + done, self.tiles * total)

    def say(self, text: str) -> None:
        if not self.number:
            self.observer.say(text)
