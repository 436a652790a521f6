"""Read any set of traces from a SEG-Y or SU file, or from a folder of them as if they were one."""

import copy
import os
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TypeVar

import numpy as np

from gpuime.backends import Backend
from gpuime.backends.base import Coding
from gpuime.backends.reference import NumpyBackend
from gpuime.core.errors import require
from gpuime.core.selection import SAIL_LINE, SHOT, Selection, sail_lines
from gpuime.io.traces import headers, parts
from gpuime.io.traces import samples as formats
from gpuime.io.traces.audit import Audit, require_one_file, require_one_kind, require_time
from gpuime.io.traces.hints import Hints

BLOCK_BYTES = 4 << 20
MAPPED_BYTES = 16 << 20
AUDITED = 101  # traces at the start of a file, and as many from all over it
Piece = TypeVar("Piece")


class TraceFile:
    """It holds no open handle, so threads can share it and it can be sent to a worker."""

    numbers: np.ndarray | None = None  # in the file, of the traces that this view of it has

    def __init__(
        self, path: str | os.PathLike[str], hints: Hints | None = None, names: Collection[str] | None = None
    ) -> None:
        """Of a folder, only the files with those `names` are taken, if any are given."""
        self.path, hints = Path(os.path.abspath(path) if Path(path).is_dir() else path).absolute(), hints or Hints()
        headers.overrides(hints.headers)  # refuses them before the file can be blamed
        self.parts, form, self.scratch = parts.opened(Path(path), hints, names)
        self.firsts = np.cumsum([0, *(part.format.traces for part in self.parts[:-1])])
        self.format, self.count, self.samples, self.dt = form, form.traces, form.samples, form.dt
        self.hints, most = hints, max(2, min(AUDITED, BLOCK_BYTES // form.record_bytes))
        some = np.union1d(np.linspace(0, self.count - 1, most).astype(int), np.arange(min(most, self.count)))
        audit = Audit(form, hints, self.records(some), partial(self.decode, backend=NumpyBackend()))
        self.format, self.describe = audit.form, audit.reader

    @property
    def is_folder(self) -> bool:
        return self.parts[0].path != self.path

    @property
    def output_suffix(self) -> str:
        """The end of the name of an output that gpuime names itself. A folder gives a folder, which has none."""
        return "" if self.is_folder else ".su" if self.format.container == "SU" else ".sgy"

    @property
    def paths(self) -> list[Path]:
        return [part.path for part in self.parts]

    @property
    def coding(self) -> Coding | None:
        """None unless a back end can take the records as they are."""
        form = self.format
        if form.code not in (formats.IBM, formats.IEEE) or form.weighted:
            return None
        return Coding(form.header_bytes // 4, form.code == formats.IBM, not np.dtype(form.sample_order + "u4").isnative)

    def records(self, indices: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Whole traces as bytes of `format`."""
        out = np.empty((len(indices), self.format.record_bytes), np.uint8) if out is None else out
        for number, rows, own in parts.by_part(self.firsts, indices if self.numbers is None else self.numbers[indices]):
            part = self.parts[number]
            if isinstance(rows, slice) and parts.is_alike(part.format, self.format):
                return part.records(own, out)
            out[rows] = parts.recoded(part.records(own), part.format, self.format)
        return out

    def only(self, traces: np.ndarray | None) -> "TraceFile":
        """A view of it, as if it held no other traces. None gives all."""
        if traces is None:
            return self
        view = copy.copy(self)
        view.numbers = traces if self.numbers is None else self.numbers[traces]
        view.count, view.format = len(traces), replace(self.format, traces=len(traces))
        return view

    def selected(self, selection: Selection | None, may_be_empty: bool = False) -> np.ndarray | None:
        """The numbers of the traces that a selection holds, from the headers alone. None stands for all."""
        if selection is None:
            return None
        found, limits, places = [], dict[str, list[int]](), np.zeros(0, complex)
        if SAIL_LINE in selection.keys:
            places = np.unique(np.concatenate([np.unique(table["source_xy"] @ [1, 1j]) for table in self.tables()]))
        lines = sail_lines(places) if len(places) else places

        def column(block: np.ndarray, table: np.ndarray, key: str) -> np.ndarray:
            if key == SHOT:
                values = self.describe.word(self.describe.words(self._headers(block)), "fldr").astype(np.int64)
            else:
                values = (
                    lines[np.searchsorted(places, table["source_xy"] @ [1, 1j])] if key == SAIL_LINE else table[key]
                )
            limits.setdefault(key, []).extend((values.min(), values.max()))
            return values

        for block, table in zip(self.blocks(MAPPED_BYTES), self.tables(), strict=True):
            found.append(block[selection.holds(partial(column, block, table))])
        spans = " and ".join(f"{key} {min(values)} to {max(values)}" for key, values in limits.items())
        traces = np.concatenate(found)
        require(len(traces) or may_be_empty, f"--select {selection} matches no trace. The file has {spans}.")
        return traces

    def decode(self, records: np.ndarray, backend: Backend) -> np.ndarray:
        form = self.format
        samples = formats.decode(records[:, form.header_bytes :], form.code, form.sample_order, backend)
        return samples * headers.weights(records, form.order) if form.weighted else samples

    def read(self, indices: np.ndarray, backend: Backend) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Samples, TRACE records and raw bytes."""
        records = self.records(indices)
        return self.decode(records, backend), self.describe(records), records

    def blocks(self, most: int = BLOCK_BYTES) -> Iterator[np.ndarray]:
        """All trace numbers, in pieces of bounded size. None reaches across two files, except in a view."""
        size = max(1, most // self.format.record_bytes)
        edges = [*self.firsts.tolist(), self.count] if self.numbers is None else [0, self.count]
        for start, end in zip(edges[:-1], edges[1:], strict=True):  # noqa: RUF007
            yield from (np.arange(first, min(first + size, end)) for first in range(start, end, size))

    def _headers(self, block: np.ndarray) -> np.ndarray:
        """Of one of `blocks`, as bytes of `format`."""
        if self.numbers is not None:
            return self.records(block)
        ((number, _, own),) = parts.by_part(self.firsts, block)
        part = self.parts[number]
        require_one_file(part.path.name, records := part.headers(own), own, part.format)
        is_alike = parts.is_alike(part.format, self.format)
        return records if is_alike else parts.recoded_headers(records, part.format, self.format)

    def _described(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The TRACE records of one of `blocks`, and the words of its live traces that must not vary."""
        table = self.describe(records := self._headers(block))
        return table, self.describe.words(records)[["trid", "dt"]][table["live"]]

    def tables(self) -> Iterator[np.ndarray]:
        """For processing, so the live traces must be of one kind."""
        for part in self.parts:
            require_time(part.path.name, part.text(), self.hints)
        first = None
        for table, words in _ahead(self._described, self.blocks(MAPPED_BYTES), min(parts.READERS, len(self.parts))):
            if len(words):
                first = words[:1] if first is None else first
                require_one_kind(self.path.name, words, first, self.hints)
            yield table
        require(
            first is not None or self.hints.component is None,
            f"No trace of {self.path.name} has trid {self.hints.component}. See gpuime info, and check --component.",
        )


def _ahead(work: Callable[[np.ndarray], Piece], blocks: Iterable[np.ndarray], threads: int) -> Iterator[Piece]:
    """As `map`, on threads that are never more than one block each ahead."""
    if threads == 1:
        yield from map(work, blocks)
        return
    with ThreadPoolExecutor(threads) as pool:
        submitted = (pool.submit(work, block) for block in blocks)
        running = deque(islice(submitted, threads))
        while running:
            running.extend(islice(submitted, 1))
            yield running.popleft().result()
