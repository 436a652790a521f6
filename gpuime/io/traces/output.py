"""Write traces in any order to a file that takes its name only when it is complete."""

import os
import shutil
import struct
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpuime.backends import Backend
from gpuime.core.errors import require
from gpuime.io import direct, gzipped
from gpuime.io.guard import Guard, flush
from gpuime.io.ranges import grow, locked
from gpuime.io.targets import beside
from gpuime.io.traces import headers, text_header
from gpuime.io.traces import samples as formats
from gpuime.io.traces.detect import FILE_HEADER, TEXT, Format
from gpuime.io.traces.parts import read_records, stretches

FLUSH_SECONDS = 0.1  # a file


def _checksum(records: np.ndarray) -> int:
    return int(records.view("<u4").sum(dtype=np.uint32))


def as_written(like: Format) -> Format:
    """Integers become IEEE floats."""
    return like if like.code in (formats.IBM, formats.IEEE, formats.DOUBLE) else replace(like, code=formats.IEEE)


def encoded(
    like: Format, records: np.ndarray, samples: np.ndarray, backend: Backend, kept: np.ndarray | None = None
) -> np.ndarray:
    """Headers come from `records`, which are of `like`, and so do the sample bytes of the traces marked `kept`."""
    form = as_written(like)
    if form.weighted:
        samples = samples / headers.weights(records, form.order)
    out = np.empty((len(records), form.record_bytes), np.uint8)
    out[:, : form.header_bytes] = records[:, : form.header_bytes]
    formats.encode(samples, form.code, form.sample_order, backend, out[:, form.header_bytes :])
    if kept is not None and form.code == like.code:
        out[kept] = records[kept]
    return out


class OutputFile:
    """A file like the one that `like` describes. It is gzipped if its name ends in .gz."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        like: Format,
        surroundings: tuple[bytes, bytes],
        only: np.ndarray | None = None,
    ) -> None:
        """With `only`, it takes just those traces of the input, in ascending order, and ignores any others."""
        self.path, self.only = Path(path).absolute(), only
        self.partial, self._packed = beside(self.path, ".partial"), beside(self.path, ".packed.partial")
        self.format = form = as_written(like if only is None else replace(like, traces=len(only)))
        self.size = form.start + form.traces * form.record_bytes + form.trailer
        self._before, self._after = bytearray(surroundings[0]), surroundings[1]
        if form.code != like.code:
            struct.pack_into(form.order + "h", self._before, form.label + 3224, formats.IEEE)
        if only is not None and form.revision == 2 and any(self._before[form.label + 3512 : form.label + 3520]):
            struct.pack_into(form.order + "Q", self._before, form.label + 3512, form.traces)

    def note(self, history: Sequence[str]) -> bool:
        """Before it is created: add lines to its text header. False if the first two find no room there."""
        where = slice(self.format.label, self.format.label + TEXT)
        if noted := text_header.with_notes(bytes(self._before[where]), history, essential=2):
            self._before[where] = noted
        return bool(noted)

    def _places(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray | slice]:
        """Where those traces of the input go, and which of them are taken."""
        if self.only is None:
            return indices, slice(None)
        places = np.minimum(np.searchsorted(self.only, indices), len(self.only) - 1)
        taken = self.only[places] == indices
        return places[taken], taken

    def create(self) -> None:
        self.partial.unlink(missing_ok=True)
        with open(self.partial, "x+b") as file:
            grow(file, self.size)
            file.write(self._before)
            file.seek(self.size - len(self._after))
            file.write(self._after)

    def write_records(self, indices: np.ndarray, records: np.ndarray) -> int:
        """Whole traces as bytes. Returns a checksum."""
        indices, taken = self._places(indices)
        if not len(records := records[taken]):
            return 0
        starts = self.format.start + indices.astype(np.int64) * self.format.record_bytes
        checksum = 0
        with locked(self.partial, int(starts.min()), int(starts.max()) + self.format.record_bytes) as file:
            for first, end in stretches(indices):
                checksum += sum(
                    map(_checksum, direct.write(self.partial, file, int(starts[first]), records[first:end].ravel()))
                )
        return checksum % (1 << 32)

    def checksum(self, indices: np.ndarray) -> int:
        """Of what the unfinished file holds now. Checksums of separate traces add up, modulo 2^32."""
        form, places, checksum = self.format, self._places(indices)[0], 0
        unread = np.ones(len(places), bool)
        for first, end in stretches(places, direct.LEAST // form.record_bytes):
            start, size = form.start + int(places[first]) * form.record_bytes, (end - first) * form.record_bytes
            pieces = [(len(piece), _checksum(piece)) for piece in direct.read_pieces(self.partial, start, start + size)]
            if sum(length for length, _ in pieces) == size:
                checksum, unread[first:end] = checksum + sum(own for _, own in pieces), False
        return (checksum + _checksum(read_records(self.partial, form, places[unread]))) % (1 << 32)

    def flush(self) -> None:
        flush(self.partial)

    @property
    def is_intact(self) -> bool:
        """Whether the unfinished file is there to go on with."""
        return self.partial.is_file() and self.partial.stat().st_size == self.size

    @property
    def is_finished(self) -> bool:
        return self.path.is_file() and (gzipped.has_gzip_name(self.path) or self.path.stat().st_size == self.size)

    def take_back(self) -> None:
        """Undo the naming of a file whose run was stopped before all had their names."""
        if gzipped.has_gzip_name(self.path):
            self.path.unlink()  # the traces are still there, unpacked
        else:
            self.path.replace(self.partial)

    def packed(self) -> Path:
        """The file that only lacks its name."""
        if not gzipped.has_gzip_name(self.path):
            return self.partial
        with open(self.partial, "rb") as plain, open(self._packed, "wb") as file, gzipped.packing(file) as packed:
            shutil.copyfileobj(plain, packed, gzipped.PIECE)
        return self._packed

    def discard(self) -> None:
        for path in (self.partial, self._packed):
            path.unlink(missing_ok=True)


def hand_over(files: Sequence[OutputFile], guard: Guard) -> None:
    """Make whole files the guard's drafts."""
    with ThreadPoolExecutor() as pool:
        for file, packed in zip(files, pool.map(OutputFile.packed, files), strict=True):
            guard.draft(file.path, packed)


@contextmanager
def drafted(files: Sequence[OutputFile], guard: Guard) -> Iterator[None]:
    """Create the files, and hand them over when they have been written. After an error nothing is left."""
    try:
        for file in files:
            file.create()
        yield
        hand_over(files, guard)
    except BaseException:
        for file in files:
            file.discard()
        raise
    for file in files:
        if gzipped.has_gzip_name(file.path):
            file.partial.unlink()


@contextmanager
def flushing(outputs: Sequence[OutputFile]) -> Iterator[Callable[[], None]]:
    """Gives a call that now and then sets the disk to work, without waiting for it. It raises what a flush raised."""
    with ThreadPoolExecutor(1) as pool:
        pending, began = list[Future[None]](), time.monotonic()

        def flush_soon() -> None:
            nonlocal pending, began
            if all(each.done() for each in pending) and time.monotonic() - began > FLUSH_SECONDS * len(outputs):
                for each in pending:
                    each.result()
                pending, began = [pool.submit(output.flush) for output in outputs], time.monotonic()

        yield flush_soon
        for each in pending:
            each.result()


class NewFile(OutputFile):
    """A file for traces that came from no file: SU if its name ends in .su, else SEG-Y revision 1."""

    def __init__(self, path: str | os.PathLike[str], traces: int, samples: int, dt: float, title: str = "") -> None:
        self._microseconds = round(dt * 1e6)
        require(
            samples < 1 << 16 and 0 < self._microseconds < 1 << 16 and abs(dt * 1e6 - self._microseconds) < 1e-3,
            f"The headers cannot hold {samples} samples at {dt:g} s: at most 65535, at a whole number of microseconds.",
        )
        su = Path(path).name.lower().removesuffix(".gz").endswith(".su")
        lines = {1: "Written by gpuime", 2: title, 39: "SEG Y REV1", 40: "END TEXTUAL HEADER"}
        before = bytearray("".join(f"C{i:2} {lines.get(i, ''):76.76}" for i in range(1, 41)).encode("cp500"))
        before += bytes(FILE_HEADER - TEXT)
        for byte, value in {3217: self._microseconds, 3221: samples, 3225: 5, 3255: 1, 3501: 0x100, 3503: 1}.items():
            struct.pack_into(">H", before, byte - 1, value)
        if su:
            super().__init__(path, Format("SU", "<", formats.IEEE, samples, traces=traces), (b"", b""))
        else:
            form = Format("SEG-Y", ">", formats.IEEE, samples, start=FILE_HEADER, traces=traces)
            super().__init__(path, form, (bytes(before), b""))

    def append(self, first: int, table: np.ndarray, samples: np.ndarray, backend: Backend) -> None:
        form, indices = self.format, first + np.arange(len(table))
        records = headers.build(table, form.samples, self._microseconds, form.order, form.container == "SEG-Y")
        records[:, :4] = (indices + 1).astype(form.order + "i4")[:, None].view(np.uint8)
        self.write_records(indices, encoded(form, records, samples, backend))
