"""Read, compute and write a range of gathers; and many ranges at once on threads."""

import threading
from bisect import bisect
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, Protocol

import numpy as np
from threadpoolctl import threadpool_limits

from gpuime import backends
from gpuime.apply.outcome import Outcome
from gpuime.apply.packing import Packed
from gpuime.apply.pipeline import Pipeline
from gpuime.apply.separation import Separated, separate
from gpuime.backends import Backend
from gpuime.core.errors import GpuimeError, require
from gpuime.core.machine import usable_memory
from gpuime.core.z_curve import along_a_z_curve
from gpuime.io.traces.file import TraceFile
from gpuime.io.traces.survey_output import SurveyOutput

DEFAULT_MEMORY = 1 << 30  # larger batches gain nothing, unless they have neighbours or hold less than a cell
PROGRAM_BYTES = 400 << 20  # that a process holds before its first batch: the libraries, the kernels and the plans
PINNED_BYTES = 8  # a sample of a file: CuPy rounds a buffer up to a power of two. An output comes down into the input's
LEAST_ON_A_DEVICE = 50  # gathers of a batch, which takes a few hundred launches whatever its size
LEAST_BATCHES = 6  # of a small survey on a device, which is idle while the first is read and the last is written
CACHED_SAMPLES = 3_300_000  # of a batch on a CPU: with half as many Python costs 8 %, and more miss a cache of 32 MB
REUSED_SAMPLES = 7_500_000  # of its file: glibc gives larger arrays back to the system, and faults each in afresh
MOST_SPANS = 20_000  # each is a line of the resume state
Span = tuple[int, int]  # the first gather, and one past the last


def remaining(done: Iterable[Span], total: int, only: Iterable[Span] | None = None) -> list[Span]:
    """What is left of `total` gathers, or of `only` some, in ranges that are as long as they can be."""
    if only is not None:
        gaps, wanted = remaining(done, total), list(only)
        shared = ((max(first, start), min(end, stop)) for first, end in gaps for start, stop in wanted)
        return [(first, end) for first, end in shared if first < end]
    edges = [0, *(edge for span in sorted(done) for edge in span), total]
    return [(first, end) for first, end in zip(edges[::2], edges[1::2], strict=True) if first < end]


class Sink(Protocol):
    def write(
        self, indices: np.ndarray, records: np.ndarray, samples: np.ndarray, backend: Backend, kept: np.ndarray | None
    ) -> int:
        """Returns a checksum of what it wrote."""

    def checksum(self, indices: np.ndarray) -> int:
        """Of what it holds now."""


@dataclass(frozen=True)
class Rows:
    """A sink in memory."""

    data: np.ndarray

    def write(self, indices: np.ndarray, records: np.ndarray, samples: np.ndarray, backend: Backend, kept: Any) -> int:
        self.data[indices] = samples
        return 0

    def checksum(self, indices: np.ndarray) -> int:
        return 0


@dataclass(frozen=True)
class Finished:
    span: Span
    outcome: Outcome
    checksum: int
    backend: str


class Runnable(Protocol):
    """Work that comes in spans, of gathers or of tiles."""

    batch: int

    def __len__(self) -> int: ...

    def fit(self, backend: Backend, memory: int | None) -> None: ...

    def spans(self, within: Sequence[Span] | None = None, size: int | None = None) -> list[Span]:
        """Those ranges, or all of the work, in pieces of a batch or of `size`."""

    def written(self, span: Span) -> int:
        """The checksum of what its sinks now hold of a span."""

    def on_threads(self, backend: Backend, spans: Iterable[Span]) -> Iterator[Finished]: ...


class Lanes:
    """Limits how many batches are computed at once. A gather that ran out of memory takes every lane."""

    def __init__(self, count: int) -> None:
        self._count, self._free, self._queue = count, threading.Semaphore(count), threading.Lock()

    @contextmanager
    def take(self, every: bool) -> Iterator[None]:
        wanted = self._count if every else 1
        with self._queue:
            for _ in range(wanted):
                self._free.acquire()
        try:
            yield
        finally:
            self._free.release(wanted)


@dataclass
class Job:
    pipeline: Pipeline
    primaries: Sink | None
    multiples: Sink | None
    only: np.ndarray | None = None  # the gathers to process, which spans then count; None for all
    batch: int = 1  # gathers; it halves when memory runs out
    lanes: int = 1
    processes: int = 1  # that share this machine's memory
    _threads: ThreadPoolExecutor | None = None

    def fit(self, backend: Backend, memory: int | None) -> None:
        """One batch more than there are lanes is in flight, so that reading and writing overlap with work."""
        pipeline, on_device, extent = self.pipeline, backend.name == "cuda", self.pipeline.index.extent
        files = len(self.sinks) + len(pipeline.companions)
        each = PINNED_BYTES * files * extent.fold * extent.samples if on_device else pipeline.gather_bytes
        least = pipeline.gather_bytes + replace(pipeline, stride=1).halo_bytes()  # a cell is loaded whole in any case
        require(
            memory is None or least <= memory,
            f"One gather needs {-(-least >> 20)} MB of working memory. Give at least that much with --memory.",
        )

        def needed(gathers: int) -> int:
            return gathers * each + pipeline.halo_bytes(gathers)

        cell, spare = min(pipeline.cell, len(self)), max(usable_memory() // self.processes - PROGRAM_BYTES, 0)
        usual = DEFAULT_MEMORY * (1 if not pipeline.rings else 4 if on_device else 2)
        whole_cells = min((backend.lanes + 1) * needed(cell), spare // 2) if cell > 1 else 0
        budget = memory or min(max(usual, whole_cells), spare)
        self.lanes = max(1, min(backend.lanes, budget // max(needed(cell), 1) - 1))
        step = max(cell, 1) if needed(cell) <= (each_lane := budget // (self.lanes + 1)) else 1
        sizes = range(step, min(max(self._best(backend), cell), len(self)) + 1, step)
        self.batch = max(1, step * bisect(sizes, each_lane, key=needed))
        vars(self).pop("_in_order", None)  # a stream gives one job other gathers

    def _best(self, backend: Backend) -> int:
        """The gathers of a batch, if the host has the memory. Small batches read their neighbours again and again."""
        pipeline, extent, rings = self.pipeline, self.pipeline.index.extent, self.pipeline.rings
        fitting = backend.batch_bytes() // pipeline.gather_bytes
        if backend.name == "cuda":
            few_neighbours = (8 * rings) ** (1 + extent.is_3d)  # at most a quarter more
            return min(fitting, max(len(self) // LEAST_BATCHES, LEAST_ON_A_DEVICE, few_neighbours))
        cached = (
            min(CACHED_SAMPLES // (pipeline.rate or extent).samples, REUSED_SAMPLES // extent.samples) // extent.fold
        )
        return max(min(fitting, -(-len(self) // self.lanes), cached), 2 * rings, rings**2 * extent.is_3d)

    @cached_property
    def _in_order(self) -> tuple[np.ndarray, np.ndarray]:
        """The gathers, cell by cell so that no prediction is made twice; and where among them each cell begins.

        Over an area the cells follow a Z curve. Any run of them is then nearly a square, and has few neighbours.
        """
        index, stride = self.pipeline.index, self.pipeline.stride
        gathers = np.arange(len(index)) if self.only is None else self.only
        if not len(gathers) or (stride == 1 and not (index.extent.is_3d and self.pipeline.supergather > 1)):
            return gathers, np.arange(len(gathers) + 1)
        centres = index.centres(gathers, stride)
        order = (
            along_a_z_curve((centres - centres.min(axis=0)) // stride)
            if index.extent.is_3d
            else np.lexsort(centres.T[::-1])
        )
        return gathers[order], np.flatnonzero(np.r_[True, np.diff(centres[order], axis=0).any(axis=1), True])

    def spans(self, within: Sequence[Span] | None = None, size: int | None = None) -> list[Span]:
        size, spans = size or self.batch * max(1, len(self) // self.batch // MOST_SPANS), []
        for first, last in [(0, len(self))] if within is None else within:
            while first < last:
                spans.append((first, first := self._end(first, last, size)))
        return spans

    def _end(self, first: int, last: int, size: int) -> int:
        """Of a piece of at most `size` gathers: between two cells, if it holds a whole one."""
        cells = self._in_order[1]
        between = int(cells[np.searchsorted(cells, first + size, side="right") - 1])
        return min(between if between > first else first + size, last)

    def __len__(self) -> int:
        return len(self.pipeline.index if self.only is None else self.only)

    def written(self, span: Span) -> int:
        batches = (self._in_order[0][first : min(first + self.batch, span[1])] for first in range(*span, self.batch))
        pieces = [self.pipeline.index.traces(np.sort(each)) for each in batches]
        return sum(sink.checksum(piece) for sink in self.sinks.values() for piece in pieces) % (1 << 32)

    def on_threads(self, backend: Backend, spans: Iterable[Span]) -> Iterator[Finished]:
        computing, waiting = Lanes(self.lanes), iter(spans)

        def work(span: Span) -> Finished:
            with backend.lane(), backends.host(backend).lane():
                return self.process(span, backend, computing)

        # Once glibc has freed a block this large, it reuses smaller ones and stops faulting each in afresh.
        np.empty(31 << 20, np.uint8)
        # On a GPU the first batch goes alone, or every lane would compile the same kernels.
        wanted = 1 if backend.name == "cuda" and not self._threads else 4 * self.lanes
        self._threads = self._threads or backend.threads(self.lanes + 1)
        if wanted == 1 and self.raw and len(self) > self.batch:
            self._reserve(backend)
        running: set[Future[Finished]] = set()
        try:
            with threadpool_limits(1):
                while running := running | {
                    self._threads.submit(work, s) for s in islice(waiting, wanted - len(running))
                }:
                    (done, running), wanted = wait(running, return_when=FIRST_COMPLETED), 4 * self.lanes
                    yield from (future.result() for future in sorted(done, key=lambda f: f.exception() is not None))
        finally:
            wait([future for future in running if not future.cancel()])

    def _reserve(self, backend: Backend) -> None:
        """A buffer for each thread's records. If memory is short, the batches will find that out."""
        pipeline = self.pipeline
        assert isinstance(pipeline.source, TraceFile)
        traces = (self.batch + pipeline.neighbours_of(self.batch)) * pipeline.index.extent.fold
        with suppress(MemoryError), backend.guarded():
            backend.reserve(
                min(self.lanes + 1, -(-len(self) // self.batch)), traces * pipeline.source.format.record_bytes
            )

    @property
    def sinks(self) -> dict[str, Sink]:
        return {name: sink for name in ("multiples", "primaries") if (sink := getattr(self, name))}

    @property
    def raw(self) -> bool:
        """Whether the file's own words can go to the back end, and come back ready to write."""
        source = self.pipeline.source
        to_files = all(isinstance(sink, SurveyOutput) for sink in self.sinks.values())
        return to_files and isinstance(source, TraceFile) and source.coding is not None

    def process(self, span: Span, backend: Backend, lanes: Lanes) -> Finished:
        outcome, checksum, first, alone = Outcome(), 0, span[0], False
        while first < span[1]:
            gathers = np.sort(self._in_order[0][first : self._end(first, span[1], self.batch)])  # as a file has them
            try:
                with backend.guarded():
                    packed = self.pipeline.pack(gathers, backend, raw=self.raw)
                    tables = self.pipeline.tables(packed)
                    with lanes.take(every=alone):
                        if alone:
                            backend.release_memory()
                        separated = separate(self.pipeline, packed, tables, backend, list(self.sinks))
                        if len(separated.apart):
                            separated = self._with_own_predictions(packed, separated, backend)
            except MemoryError:
                if alone:
                    raise GpuimeError(
                        "One gather does not fit in memory. Free some, use a smaller --supergather or shorter "
                        "traces, or, on a GPU, choose --backend numba."
                    ) from None
                self.batch, alone = min(self.batch, max(1, len(gathers) // 2)), len(gathers) == 1
            else:
                checksum += self.deliver(packed, separated)
                outcome.add(separated.outcome)
                first, alone = first + len(gathers), False
                continue
            backend.release_memory()  # out here the traceback no longer holds the failed batch's arrays
        return Finished(span, outcome, checksum % (1 << 32), backend.name)

    def _with_own_predictions(self, packed: Packed, separated: Separated, backend: Backend) -> Separated:
        """For the gathers of a batch that their cell's prediction does not suit."""
        pipeline = replace(self.pipeline, stride=1)
        theirs = pipeline.pack(separated.apart, backend, raw=self.raw)
        alone = separate(pipeline, theirs, pipeline.tables(theirs), backend, list(self.sinks))
        return separated.with_own_predictions(packed, alone, theirs)

    def deliver(self, packed: Packed, separated: Separated) -> int:
        """Returns a checksum."""
        checksum = 0
        for name, sink in self.sinks.items():
            words, kept = separated.words[name], separated.passed if name == "primaries" else None
            if self.raw and isinstance(sink, SurveyOutput):
                checksum += sink.write_records(packed.indices, words.view(np.uint8))
            else:
                checksum += sink.write(packed.indices, packed.records, words.view(np.float32), packed.host, kept)
        return checksum
