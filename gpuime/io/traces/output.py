"""Write traces in any order to a file that takes its name only when it is complete."""

import os
import struct
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpuime.backends import Backend
from gpuime.core.errors import require
from gpuime.io.ranges import locked
from gpuime.io.traces import headers
from gpuime.io.traces import samples as formats
from gpuime.io.traces.detect import FILE_HEADER, TEXT, Format
from gpuime.io.traces.file import read_records, stretches

FLUSH_SECONDS = 0.1


def beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def check_targets(targets: Iterable[Path], inputs: Iterable[Path], overwrite: bool) -> None:
    """Refuse to write onto an input, twice to one name, or over a file without leave."""
    inputs, seen = [path for path in inputs if path.exists()], set()
    for target in targets:
        require(target.parent.is_dir(), f"The folder {target.parent} does not exist. Create it first.")
        require(not target.exists() or target.is_file(), f"{target} is not an ordinary file. Give a file name.")
        for name in (target, beside(target, ".partial")):
            same = name.exists() and any(name.samefile(path) for path in inputs)
            require(not same, f"{name} is an input, which is never written to. Choose another name.")
            require(name.resolve() not in seen, f"{name} is named for two outputs. Give each its own name.")
            seen.add(name.resolve())
        require(overwrite or not target.exists(), f"{target} exists. Choose another name, or give --overwrite.")


def make_folder(folder: Path) -> None:
    require(not folder.is_file(), f"{folder} is a file. Give a folder with --out.")
    folder.mkdir(parents=True, exist_ok=True)


def write_text(path: Path, text: str) -> None:
    partial = beside(path, ".partial")
    partial.write_text(text, "utf-8")
    partial.replace(path)


def _checksum(records: np.ndarray) -> int:
    return int(records.view("<u4").sum(dtype=np.uint32))


class OutputFile:
    """A file like the one that `like` describes, except that integers become IEEE floats."""

    def __init__(self, path: str | os.PathLike[str], like: Format, only: np.ndarray | None = None) -> None:
        """With `only`, it takes just those traces of the input, in ascending order, and ignores any others."""
        self.path, self.only = Path(path).absolute(), only
        like = like if only is None else replace(like, traces=len(only))
        self.partial = beside(self.path, ".partial")
        self._converted = like.code not in (formats.IBM, formats.IEEE, formats.DOUBLE)
        self.format = replace(like, code=formats.IEEE) if self._converted else like
        self.size = like.start + like.traces * self.format.record_bytes + like.trailer

    def file_header(self, before: bytes) -> bytes:
        """The input's, with the sample format and revision 2's count of traces put right."""
        form, header = self.format, bytearray(before)
        if self._converted:
            struct.pack_into(form.order + "h", header, form.label + 3224, formats.IEEE)
        if self.only is not None and form.revision == 2 and any(header[form.label + 3512 : form.label + 3520]):
            struct.pack_into(form.order + "Q", header, form.label + 3512, form.traces)
        return bytes(header)

    def _places(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray | slice]:
        """Where those traces of the input go, and which of them are taken."""
        if self.only is None:
            return indices, slice(None)
        places = np.minimum(np.searchsorted(self.only, indices), len(self.only) - 1)
        taken = self.only[places] == indices
        return places[taken], taken

    def create(self, before: bytes, after: bytes) -> None:
        self.partial.unlink(missing_ok=True)
        with open(self.partial, "xb") as file:
            file.write(self.file_header(before))
            file.truncate(self.size)
            file.seek(self.size - len(after))
            file.write(after)

    def write(
        self,
        indices: np.ndarray,
        records: np.ndarray,
        samples: np.ndarray,
        backend: Backend,
        kept: np.ndarray | None = None,
    ) -> int:
        """Headers come from `records`, and so do the sample bytes of the traces marked `kept`. Returns a checksum."""
        form = self.format
        if form.weighted:
            samples = samples / headers.weights(records, form.order)
        out = np.empty((len(indices), form.record_bytes), np.uint8)
        out[:, : form.header_bytes] = records[:, : form.header_bytes]
        formats.encode(samples, form.code, form.sample_order, backend, out[:, form.header_bytes :])
        if kept is not None and not self._converted:
            out[kept] = records[kept]
        return self.write_records(indices, out)

    def write_records(self, indices: np.ndarray, records: np.ndarray) -> int:
        """Whole traces as bytes. Returns a checksum."""
        indices, taken = self._places(indices)
        if not len(records := records[taken]):
            return 0
        starts = self.format.start + indices.astype(np.int64) * self.format.record_bytes
        with locked(self.partial, int(starts.min()), int(starts.max()) + self.format.record_bytes) as file:
            for first, end in stretches(indices):
                file.seek(int(starts[first]))
                file.write(records[first:end].data)
        return _checksum(records)

    def checksum(self, indices: np.ndarray) -> int:
        """Of what the unfinished file holds now. Checksums of separate traces add up, modulo 2^32."""
        return _checksum(read_records(self.partial, self.format, self._places(indices)[0]))

    def flush(self) -> None:
        with open(self.partial, "r+b") as file:
            os.fsync(file.fileno())

    def finish(self) -> None:
        self.flush()
        self.partial.replace(self.path)

    @contextmanager
    def whole(self, before: bytes, after: bytes = b"") -> Iterator["OutputFile"]:
        """Create, then finish; after an error leave nothing."""
        try:
            self.create(before, after)
            yield self
            self.finish()
        finally:
            self.partial.unlink(missing_ok=True)


@contextmanager
def flushing(outputs: Sequence[OutputFile]) -> Iterator[Callable[[], None]]:
    """Gives a call that now and then sets the disk to work, without waiting for it. It raises what a flush raised."""
    with ThreadPoolExecutor(1) as pool:
        pending, began = list[Future[None]](), time.monotonic()

        def flush_soon() -> None:
            nonlocal pending, began
            if all(each.done() for each in pending) and time.monotonic() - began > FLUSH_SECONDS:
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
        su = Path(path).suffix.lower() == ".su"
        super().__init__(
            path,
            Format("SU", "<", formats.IEEE, samples, traces=traces)
            if su
            else Format("SEG-Y", ">", formats.IEEE, samples, start=FILE_HEADER, traces=traces),
        )
        lines = {1: "Written by gpuime", 2: title, 39: "SEG Y REV1", 40: "END TEXTUAL HEADER"}
        before = bytearray("".join(f"C{i:2} {lines.get(i, ''):76.76}" for i in range(1, 41)).encode("cp500"))
        before += bytes(FILE_HEADER - TEXT)
        for byte, value in {3217: self._microseconds, 3221: samples, 3225: 5, 3255: 1, 3501: 0x100, 3503: 1}.items():
            struct.pack_into(">H", before, byte - 1, value)
        self.before = b"" if su else bytes(before)

    def append(self, first: int, table: np.ndarray, samples: np.ndarray, backend: Backend) -> None:
        form, indices = self.format, first + np.arange(len(table))
        records = headers.build(table, form.samples, self._microseconds, form.order, form.container == "SEG-Y")
        records[:, :4] = (indices + 1).astype(form.order + "i4")[:, None].view(np.uint8)
        self.write(indices, records, samples, backend)
