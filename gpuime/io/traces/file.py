"""Read any set of traces from a SEG-Y or SU file."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpuime.backends import Backend
from gpuime.core.errors import GpuimeError, require
from gpuime.io.traces import headers
from gpuime.io.traces import samples as formats
from gpuime.io.traces.detect import TEXT, Format, detect
from gpuime.io.traces.hints import Hints

BLOCK_BYTES = 4 << 20


def stretches(indices: np.ndarray) -> Iterator[tuple[int, int]]:
    """The ranges of positions over which `indices` count up by one."""
    edges = [0, *(np.flatnonzero(np.diff(indices) != 1) + 1).tolist(), len(indices)]
    return zip(edges[:-1], edges[1:], strict=True) if len(indices) else iter(())  # noqa: RUF007


def read_records(path: Path, form: Format, indices: np.ndarray) -> np.ndarray:
    """Whole traces as bytes, in the order given."""
    out = np.empty((len(indices), form.record_bytes), np.uint8)
    with open(path, "rb") as file:
        for first, end in stretches(indices):
            file.seek(form.start + int(indices[first]) * form.record_bytes)
            got = file.readinto(out[first:end].data)
            require(got == out[first:end].nbytes, f"{path} became shorter while it was being read.")
    return out


class TraceFile:
    """It holds no open handle, so threads can share it and it can be sent to a worker."""

    def __init__(self, path: str | os.PathLike[str], hints: Hints | None = None) -> None:
        self.path, hints = Path(path).absolute(), hints or Hints()
        moved = headers.overrides(hints.headers)
        try:
            with open(path, "rb") as file:
                self.format = form = detect(file, hints)
        except OSError as error:
            raise GpuimeError(f"Cannot read {path}: {error.strerror}. Check the name.") from None
        except GpuimeError as error:
            raise GpuimeError(f"{path} {error}") from None
        self.count, self.samples, self.dt = form.traces, form.samples, form.dt
        self.describe = headers.HeaderReader(
            headers.record_type(form.order, moved),
            unit=headers.FOOT if form.feet or hints.feet else 1.0,
            has_grid=form.container == "SEG-Y" or "inline" in moved or "crossline" in moved,
            has_time_scalar=form.revision > 0,
        )
        some = np.linspace(0, self.count - 1, max(2, min(101, BLOCK_BYTES // form.record_bytes))).astype(int)
        table = self.describe(self.records(np.unique([*some, min(1, self.count - 1)])))
        placed = table["source_xy"].any() and table["receiver_xy"].any()
        if not table["offsets"].any() and placed and (table["source_xy"] != table["receiver_xy"]).any():
            self.describe = replace(self.describe, offsets_from_coordinates=True)
            self.format = form.noting("The offsets are all zero, so they are taken from the coordinates.")

    def records(self, indices: np.ndarray) -> np.ndarray:
        return read_records(self.path, self.format, indices)

    def decode(self, records: np.ndarray, backend: Backend) -> np.ndarray:
        form = self.format
        return formats.decode(records[:, form.header_bytes :], form.code, form.order, backend)

    def read(self, indices: np.ndarray, backend: Backend) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Samples, TRACE records and raw bytes."""
        records = self.records(indices)
        return self.decode(records, backend), self.describe(records), records

    def blocks(self) -> Iterator[np.ndarray]:
        """All trace numbers, in pieces of bounded size."""
        size = max(1, BLOCK_BYTES // self.format.record_bytes)
        return (np.arange(first, min(first + size, self.count)) for first in range(0, self.count, size))

    def tables(self) -> Iterator[np.ndarray]:
        return (self.describe(self.records(block)) for block in self.blocks())

    def surroundings(self) -> tuple[bytes, bytes]:
        """The bytes before the first trace and after the last."""
        with open(self.path, "rb") as file:
            before = file.read(self.format.start)
            file.seek(-self.format.trailer, 2)
            return before, file.read()

    def text(self) -> list[str]:
        """The lines of the first text header, whether ASCII or EBCDIC."""
        block = self.surroundings()[0][:TEXT]
        text = block.decode("cp500" if block.count(b"\x40") > block.count(b" ") else "latin-1").replace("\0", " ")
        return [text[i : i + 80].rstrip() for i in range(0, len(text), 80)]
