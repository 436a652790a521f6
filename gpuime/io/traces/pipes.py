"""SU on standard input and output. Processing reads traces in any order, so they pass through a scratch file."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gpuime.core.errors import GpuimeError, require
from gpuime.io import gzipped
from gpuime.io.targets import cause
from gpuime.io.traces import headers
from gpuime.io.traces.detect import TRACE_HEADER, Format
from gpuime.io.traces.file import BLOCK_BYTES, TraceFile
from gpuime.io.traces.hints import Hints

PIPE = Path("-")
NAME = "standard input"  # of the scratch file, and so in messages


def standard_input() -> BinaryIO:
    require(
        not sys.stdin.isatty(), "- reads traces from standard input, which is a terminal. Pipe them in, or name a file."
    )
    return sys.stdin.buffer


def standard_output() -> BinaryIO:
    require(
        not sys.stdout.isatty(),
        "- writes traces to standard output, which is a terminal. Pipe them on, or name a file.",
    )
    return sys.stdout.buffer


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="gpuime-") as folder:
        try:
            yield Path(folder)
        except GpuimeError as error:
            raise GpuimeError(str(error).replace(str(Path(folder, NAME)), NAME)) from None
        except BrokenPipeError:
            raise
        except OSError as error:
            raise GpuimeError(
                f"Cannot write {error.filename or 'traces'}: {cause(error)}. A pipe needs scratch space in "
                f"{tempfile.gettempdir()}; TMPDIR names another folder."
            ) from None


class Spool:
    """A window on a stream of traces."""

    def __init__(self, stream: BinaryIO, folder: Path, hints: Hints) -> None:
        self.stream, self.path, self.hints, self.ended = stream, folder / NAME, hints, False
        self.path.touch()

    def filled(self, size: float = np.inf) -> TraceFile:
        """With at least so many bytes, in whole traces, or else with all that is left."""
        self._read_to(size)
        require(not gzipped.is_gzipped(self.path), f"{NAME} is gzipped. Pipe it through zcat, or name the file.")
        if not self.ended:
            form = TraceFile(self.path, replace(self.hints, skip_partial_trace=True)).format
            self._read_to((form.traces + 1) * form.record_bytes if form.container == "SU" else np.inf)
        return TraceFile(self.path, self.hints)

    def _read_to(self, size: float) -> None:
        with open(self.path, "ab") as file:
            while not self.ended and file.tell() < size:
                self.ended = not file.write(self.stream.read(int(min(BLOCK_BYTES, size - file.tell()))))

    def drop(self, size: int) -> None:
        """Forget the first bytes."""
        with open(self.path, "rb") as reading, open(self.path, "r+b") as writing:
            reading.seek(size)
            while block := reading.read(BLOCK_BYTES):
                writing.write(block)
            writing.truncate()


@contextmanager
def opened(path: Path, hints: Hints) -> Iterator[TraceFile]:
    """A file, or all of standard input."""
    if path != PIPE:
        yield TraceFile(path, hints)
        return
    with scratch_folder() as folder:
        yield Spool(standard_input(), folder, hints).filled()


def as_su(records: np.ndarray, like: Format, samples: np.ndarray) -> np.ndarray:
    """SEG-Y records as SU keeps them: one header and IEEE floats, in this machine's byte order."""
    head = records[:, :TRACE_HEADER]
    head = np.array(head, order="C") if np.dtype(like.order + "u2").isnative else headers.swapped(head)
    words = head.view(headers.record_type("="))
    words["ns"], words["dt"] = like.samples, round(like.dt * 1e6)
    return np.c_[head, samples.view(np.uint8)]
