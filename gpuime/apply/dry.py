"""Work of which only a little is done, to foretell the time, the memory and the disk that all of it takes."""

import threading
import time
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gpuime.apply.job import Runnable, Span, remaining
from gpuime.apply.observer import Item, Observer
from gpuime.apply.shots.stored import Stored
from gpuime.apply.shots.tiles import TileJob
from gpuime.apply.shots.work import Work
from gpuime.apply.sources import Source
from gpuime.backends import Backend
from gpuime.io.rows import TemporaryRows

LOOP_SECONDS, JOB_SECONDS = 1.0, 3.0  # for which a loop within a tile is tried, and a job of gathers
GOLDEN = 0.6180339887  # its multiples spread any number of trials evenly over the work
WATCH_SECONDS = 0.02  # between two looks at the memory


def _scattered(count: int) -> np.ndarray:
    """An order of so many things whose first few come from all over, the middle one first."""
    return np.argsort((np.arange(count) - count // 2) * GOLDEN % 1, kind="stable")


class Stopwatch(Observer):
    """Gives a few items of each loop, and adds up the seconds that the others would take. Sizes are in bytes."""

    def __init__(self) -> None:
        self.skipped, self.memory, self.disk = 0.0, 0, 0
        self._spent, self._on_disk, self._untouched = dict[str, float](), 0, 0

    def paced(self, stage: str, items: Sequence[Item], sizes: np.ndarray | None = None) -> Iterator[Item]:
        """The first item also pays for what is compiled or built on the way, so it counts only if it is alone.

        A loop that has had its time, or has no name, is tried on two.
        """
        sizes, allowed = np.ones(len(items)) if sizes is None else np.asarray(sizes, float), LOOP_SECONDS * bool(stage)
        order, costs = _scattered(len(items)), list[float]()
        for number in order:
            began, before = time.perf_counter(), self.skipped
            yield items[number]
            self._spent[stage] = self._spent.get(stage, 0) + (taken := time.perf_counter() - began)
            costs.append(taken + self.skipped - before)
            counted = sizes[order[1 : len(costs)]].sum()
            if self._spent[stage] > allowed and 2 * counted >= sizes.mean():
                self.skipped += float(sum(costs[1:]) / counted * sizes[order[len(costs) :]].sum())
                return

    def made(self, rows: Any) -> None:
        """A trial touches few of the pages of an array, so they are counted here."""
        kind, size = "_untouched" if isinstance(rows, np.ndarray) else "_on_disk", 4 * rows.shape[0] * rows.shape[1]
        self._count(kind, size)
        weakref.finalize(rows, self._count, kind, -size)

    def _count(self, kind: str, size: int) -> None:
        setattr(self, kind, getattr(self, kind) + size)
        self.disk = max(self.disk, self._on_disk)

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Within this, `memory` follows the peak of the process's."""
        import psutil

        def watch() -> None:
            last = False
            while not last:  # so that the shortest work gets one look
                last = ended.wait(WATCH_SECONDS)
                self.memory = max(self.memory, psutil.Process().memory_info().rss + self._untouched)

        ended, watcher = threading.Event(), threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            ended.set()
            watcher.join()


class DryWork(Work):
    """What it leaves in its traces is of no use. Their files are sparse, so they take next to no room."""

    def __init__(self, backend: Backend, observer: Observer, folder: Path, memory: int | None) -> None:
        super().__init__(backend, observer)
        self._folder, self._given_memory, self.memory, self.watch = folder, memory, memory or self.memory, Stopwatch()

    @property
    def folder(self) -> Path:
        return self._folder

    def traces(self, name: str, like: Source, only: np.ndarray | None = None) -> Stored:
        def rows() -> TemporaryRows:
            self.watch.made(made := TemporaryRows(self.folder, like.count, like.samples))
            return made

        return Stored(like, self.kept(("traces", name), rows))

    def run(self, name: str, job: Runnable, doing: str, only: list[Span] | None = None) -> None:
        job.fit(self.backend, self._given_memory)
        done = self.kept(("done", name), list)
        spans = job.spans(remaining(done, len(job), only))
        done += spans
        if spans:
            self.observer.doing(f"Trying a little of the work. {doing}")
            self.try_tiles(job, spans) if isinstance(job, TileJob) else self.try_gathers(job, spans)

    def try_tiles(self, job: TileJob, spans: list[Span]) -> None:
        """The middle one, in part."""
        began, before = time.perf_counter(), self.watch.skipped
        job.process(spans[len(spans) // 2][0], self.backend, self.watch)
        self.watch.skipped += (time.perf_counter() - began + self.watch.skipped - before) * (len(spans) - 1)

    def try_gathers(self, job: Runnable, spans: list[Span]) -> None:
        """One batch loads the kernels, and then as many as there are lanes are timed, round after round."""
        waiting, lanes = [spans[number] for number in _scattered(len(spans))], self.backend.lanes + 1
        list(job.on_threads(self.backend, [waiting.pop(0)]))
        began, gathers = time.perf_counter(), 0
        while waiting and time.perf_counter() - began < JOB_SECONDS:
            gathers += sum(each.span[1] - each.span[0] for each in job.on_threads(self.backend, waiting[:lanes]))
            del waiting[:lanes]
        if waiting:
            self.watch.skipped += (time.perf_counter() - began) * sum(end - first for first, end in waiting) / gathers
