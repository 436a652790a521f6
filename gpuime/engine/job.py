"""Read, compute and write a range of gathers; and many ranges at once on threads."""

import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, Protocol

import numpy as np
from threadpoolctl import threadpool_limits

from gpuime import backends
from gpuime.backends import Backend
from gpuime.core.errors import GpuimeError, require
from gpuime.engine.outcome import Outcome
from gpuime.engine.packing import Packed
from gpuime.engine.pipeline import Pipeline

DEFAULT_MEMORY = 1 << 30
MOST_GAIN = 0.05  # of a gather's energy: multiples that cancel part of the primaries explain no more
Span = tuple[int, int]  # the first gather, and one past the last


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

    def spans(self, size: int | None = None) -> list[Span]: ...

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
    batch: int = 1  # gathers; it halves when memory runs out
    lanes: int = 1

    def fit(self, backend: Backend, memory: int | None) -> None:
        """One batch more than there are lanes is in flight, so that reading and writing overlap with work."""
        pipeline, budget = self.pipeline, memory or DEFAULT_MEMORY
        each, halo = pipeline.gather_bytes, pipeline.halo_bytes
        require(
            memory is None or each + halo <= memory,
            f"One gather needs {-(-(each + halo) >> 20)} MB of working memory. Give at least that much with --memory.",
        )
        extent = pipeline.index.extent
        on_host = 32 * extent.fold * extent.samples if backend.name == "cuda" else each
        self.lanes = max(1, min(backend.lanes, budget // (on_host + halo) - 1))
        best = backend.batch_bytes() // each
        if backend.name != "cuda":  # every thread needs work, but small batches read their neighbours again and again
            best = min(best, -(-len(pipeline.index) // self.lanes))
            best = max(best, 2 * len(pipeline.plans) * (pipeline.settings.supergather - 1))
        self.batch = max(1, min(best, budget // (self.lanes + 1) // (on_host + halo), len(pipeline.index)))

    def spans(self, size: int | None = None) -> list[Span]:
        total, size = len(self.pipeline.index), size or self.batch
        return [(first, min(first + size, total)) for first in range(0, total, size)]

    def __len__(self) -> int:
        return len(self.pipeline.index)

    def written(self, span: Span) -> int:
        pieces = [self.pipeline.index.traces(np.array([gather])) for gather in range(len(self))[slice(*span)]]
        sinks = [sink for sink in (self.primaries, self.multiples) if sink]
        return sum(sink.checksum(piece) for sink in sinks for piece in pieces) % (1 << 32)

    def on_threads(self, backend: Backend, spans: Iterable[Span]) -> Iterator[Finished]:
        computing, waiting = Lanes(self.lanes), iter(spans)

        def work(span: Span) -> Finished:
            with backend.lane():
                return self.process(span, backend, computing)

        # Once glibc has freed a block this large, it reuses smaller ones and stops faulting each in afresh.
        np.empty(31 << 20, np.uint8)
        pool = ThreadPoolExecutor(self.lanes + 1, "gpuime")
        running: set[Future[Finished]] = set()
        try:
            with threadpool_limits(1):
                while running := running | {
                    pool.submit(work, s) for s in islice(waiting, 4 * self.lanes - len(running))
                }:
                    done, running = wait(running, return_when=FIRST_COMPLETED)
                    yield from (future.result() for future in sorted(done, key=lambda f: f.exception() is not None))
        finally:
            pool.shutdown(cancel_futures=True)

    def process(self, span: Span, backend: Backend, lanes: Lanes) -> Finished:
        outcome, checksum, first, alone = Outcome(), 0, span[0], False
        while first < span[1]:
            gathers = np.arange(first, min(first + self.batch, span[1]))
            try:
                packed = self.pipeline.pack(gathers, backend)
                with lanes.take(every=alone):
                    if alone:
                        backend.release_memory()
                    dense, tallies = self.pipeline.compute(packed, backend)
            except MemoryError:
                if alone:
                    raise GpuimeError(
                        "One gather does not fit in memory. Free some, use a smaller --supergather or shorter "
                        "traces, or, on a GPU, choose --backend numba."
                    ) from None
                self.batch, alone = min(self.batch, max(1, len(gathers) // 2)), len(gathers) == 1
            else:
                checksum += self._deliver(packed, dense, backends.host(backend), outcome)
                outcome.add(Outcome(len(gathers), tallies={name: float(t.sum()) for name, t in tallies.items()}))
                first, alone = first + len(gathers), False
                continue
            backend.release_memory()  # out here the traceback no longer holds the failed batch's arrays
        return Finished(span, outcome, checksum % (1 << 32), backend.name)

    def _deliver(self, packed: Packed, dense: np.ndarray, backend: Backend, outcome: Outcome) -> int:
        count, owner = len(dense), packed.gather_of_trace
        squares = packed.geometry.scales[:count] ** 2
        with np.errstate(all="ignore"):
            rows = dense.reshape(-1, dense.shape[2]), packed.loaded[:count].reshape(-1, dense.shape[2])
            removed, before = (np.bincount(owner, np.vecdot(r, r)[packed.slots], count) * squares for r in rows)
            failed = ~(removed <= np.minimum(1e8 * before, 1e76))
            shared = np.bincount(owner, np.vecdot(*rows)[packed.slots], count) * squares
            gaining = ~failed & (removed - 2 * shared > MOST_GAIN * before) & (not self.pipeline.may_gain)
            failed |= gaining
            dense[failed], removed[failed] = 0, 0
            multiples = packed.unpack(dense)
        broken = np.bincount(owner, packed.broken, count).astype(int)
        numbers = packed.geometry.keys["number"].tolist()
        named = [
            (numbers[g], f"passed through: the result {'would have gained energy' if gaining[g] else 'was not finite'}")
            if failed[g]
            else (numbers[g], f"passed through: {broken[g]} of its traces, which hold NaN or infinite samples")
            for g in np.flatnonzero(failed | (broken > 0))
        ]
        outcome.add(Outcome(0, float(before.sum()), float(removed.sum()), len(named), named))
        checksum = 0
        if self.multiples:
            checksum += self.multiples.write(packed.indices, packed.records, multiples, backend, None)
        if self.primaries:
            with np.errstate(invalid="ignore"):
                primaries = np.subtract(packed.samples, multiples, out=multiples)
            kept = ~packed.live | failed[owner]
            checksum += self.primaries.write(packed.indices, packed.records, primaries, backend, kept)
        return checksum
