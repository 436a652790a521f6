"""Read any set of traces from a SEG-Y or SU file."""

import copy
import mmap
import os
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from gpuime.backends import Backend
from gpuime.backends.base import Coding
from gpuime.backends.reference import NumpyBackend
from gpuime.core.errors import GpuimeError, require
from gpuime.io.traces import headers
from gpuime.io.traces import samples as formats
from gpuime.io.traces.audit import Audit, require_one_kind, require_time
from gpuime.io.traces.detect import TEXT, Format, detect
from gpuime.io.traces.hints import Hints

BLOCK_BYTES = 4 << 20
MAPPED_BYTES = 16 << 20
AUDITED = 101  # traces at the start of a file, and as many from all over it


def stretches(indices: np.ndarray) -> Iterator[tuple[int, int]]:
    """The ranges of positions over which `indices` count up by one."""
    edges = [0, *(np.flatnonzero(np.diff(indices) != 1) + 1).tolist(), len(indices)]
    return zip(edges[:-1], edges[1:], strict=True) if len(indices) else iter(())  # noqa: RUF007


def read_records(path: Path, form: Format, indices: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Whole traces as bytes, in the order given."""
    out = np.empty((len(indices), form.record_bytes), np.uint8) if out is None else out
    with open(path, "rb") as file:
        for first, end in stretches(indices):
            file.seek(form.start + int(indices[first]) * form.record_bytes)
            got = file.readinto(out[first:end].data)
            require(got == out[first:end].nbytes, f"{path} became shorter while it was being read.")
    return out


class TraceFile:
    """It holds no open handle, so threads can share it and it can be sent to a worker."""

    numbers: np.ndarray | None = None  # in the file, of the traces that this view of it has

    def __init__(self, path: str | os.PathLike[str], hints: Hints | None = None) -> None:
        self.path, hints = Path(path).absolute(), hints or Hints()
        headers.overrides(hints.headers)  # refuses them before the file can be blamed
        try:
            with open(path, "rb") as file:
                self.format = form = detect(file, hints)
        except OSError as error:
            raise GpuimeError(f"Cannot read {path}: {error.strerror}. Check the name.") from None
        except GpuimeError as error:
            raise GpuimeError(f"{path} {error}") from None
        self.count, self.samples, self.dt = form.traces, form.samples, form.dt
        self.hints, most = hints, max(2, min(AUDITED, BLOCK_BYTES // form.record_bytes))
        some = np.union1d(np.linspace(0, self.count - 1, most).astype(int), np.arange(min(most, self.count)))
        audit = Audit(form, hints, self.records(some), partial(self.decode, backend=NumpyBackend()))
        self.format, self.describe = audit.form, audit.reader

    @property
    def coding(self) -> Coding | None:
        """None unless a back end can take the records as they are."""
        form = self.format
        if form.code not in (formats.IBM, formats.IEEE) or form.weighted:
            return None
        return Coding(form.header_bytes // 4, form.code == formats.IBM, not np.dtype(form.sample_order + "u4").isnative)

    def records(self, indices: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return read_records(self.path, self.format, indices if self.numbers is None else self.numbers[indices], out)

    def only(self, traces: np.ndarray | None) -> "TraceFile":
        """A view of a whole file, as if it held no other traces. None gives all."""
        if traces is None:
            return self
        view = copy.copy(self)
        view.numbers, view.count, view.format = traces, len(traces), replace(self.format, traces=len(traces))
        return view

    def _headers(self, block: np.ndarray) -> np.ndarray:
        """Of consecutive traces. A map of the file copies no samples, but not every file system offers one."""
        if self.numbers is not None:
            return self.records(block)
        form = self.format
        first, end = (form.start + form.record_bytes * int(number) for number in (block[0], block[-1] + 1))
        skipped = first % mmap.ALLOCATIONGRANULARITY
        try:
            with (
                open(self.path, "rb") as file,
                mmap.mmap(
                    file.fileno(), end - first + skipped, access=mmap.ACCESS_READ, offset=first - skipped
                ) as view,
            ):
                shape, strides = (len(block), form.header_bytes), (form.record_bytes, 1)
                return np.ndarray(shape, np.uint8, view, skipped, strides).copy()
        except (OSError, ValueError):
            return self.records(block)

    def decode(self, records: np.ndarray, backend: Backend) -> np.ndarray:
        form = self.format
        samples = formats.decode(records[:, form.header_bytes :], form.code, form.sample_order, backend)
        return samples * headers.weights(records, form.order) if form.weighted else samples

    def read(self, indices: np.ndarray, backend: Backend) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Samples, TRACE records and raw bytes."""
        records = self.records(indices)
        return self.decode(records, backend), self.describe(records), records

    def blocks(self, most: int = BLOCK_BYTES) -> Iterator[np.ndarray]:
        """All trace numbers, in pieces of bounded size."""
        size = max(1, most // self.format.record_bytes)
        return (np.arange(first, min(first + size, self.count)) for first in range(0, self.count, size))

    def tables(self) -> Iterator[np.ndarray]:
        """For processing, so the live traces must be of one kind."""
        require_time(self.path.name, self.text(), self.hints)
        first = None
        for records in map(self._headers, self.blocks(MAPPED_BYTES)):
            table, words = self.describe(records), self.describe.words(records)
            if table["live"].any():
                words = words[["trid", "dt"]][table["live"]]
                first = words[:1] if first is None else first
                require_one_kind(self.path.name, words, first, self.hints)
            yield table
        require(
            first is not None or self.hints.component is None,
            f"No trace of {self.path.name} has trid {self.hints.component}. See gpuime info, and check --component.",
        )

    def surroundings(self) -> tuple[bytes, bytes]:
        """The bytes before the first trace and after the last."""
        with open(self.path, "rb") as file:
            before = file.read(self.format.start)
            file.seek(-self.format.trailer, 2)
            return before, file.read()

    def text(self) -> list[str]:
        """The lines of the first text header, whether ASCII or EBCDIC."""
        block = self.surroundings()[0][self.format.label :][:TEXT]
        text = block.decode("cp500" if block.count(b"\x40") > block.count(b" ") else "latin-1").replace("\0", " ")
        return [text[i : i + 80].rstrip() for i in range(0, len(text), 80)]
