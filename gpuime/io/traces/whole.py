"""Whole files to and from memory."""

import os
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gpuime import backends
from gpuime.core.errors import GpuimeError, require
from gpuime.core.gathers import FIELDS, Gathers, to_host, trace_table
from gpuime.core.printable import printable
from gpuime.core.selection import Selection
from gpuime.io.guard import Guard
from gpuime.io.traces.audit import require_one_file, require_one_kind
from gpuime.io.traces.file import BLOCK_BYTES, TraceFile
from gpuime.io.traces.hints import Hints
from gpuime.io.traces.output import NewFile, drafted
from gpuime.io.traces.survey_output import SurveyOutput


@dataclass(frozen=True)
class _Origin:
    """Where some traces in memory came from."""

    file: TraceFile
    numbers: np.ndarray  # of each in that file
    headers: np.ndarray
    doubts: list[str]

    def of(self, rows: np.ndarray) -> "_Origin":
        return replace(self, numbers=self.numbers[rows], headers=self.headers[rows])

    @property
    def shots(self) -> np.ndarray:
        return self.file.describe.word(self.file.describe.words(self.headers), "fldr")


def read(path: str | os.PathLike[str], hints: Hints, selection: Selection | None = None) -> Gathers:
    """The selected traces, or all, in file order."""
    whole, backend = TraceFile(path, hints), backends.select("numpy")
    file = whole.only(whole.selected(selection))
    data = np.empty((file.count, file.samples), np.float32)
    headers = np.empty((file.count, file.format.header_bytes), np.uint8)
    for block in file.blocks():
        records = file.records(block)
        data[block], headers[block] = file.decode(records, backend), records[:, : headers.shape[1]]
    if file.scratch:
        file.scratch.remove()
    numbers = np.arange(file.count) if file.numbers is None else file.numbers
    require_one_file(file.path.name, headers, numbers, file.format)
    table = file.describe(headers)
    origin, live = _Origin(whole, numbers, headers, list(file.format.suspect)), table["live"]
    try:
        words = file.describe.words(headers)[live]
        require_one_kind(file.path.name, words, words[:1], hints)
    except GpuimeError as error:  # to read such a file is no mistake, but to process it may be
        origin.doubts.append(str(error))
    for remark in origin.doubts:
        warnings.warn(printable(f"{path}: {remark}"), stacklevel=3)
    return Gathers(data, dt=file.dt, _origin=origin, **{name: table[name] for name in FIELDS})


def doubts_of(gathers: Gathers) -> list[str]:
    """About the file that they came from."""
    return gathers._origin.doubts if gathers._origin else []


def write(path: str | os.PathLike[str], gathers: Gathers, overwrite: bool) -> None:
    origin, path = gathers._origin, Path(path).absolute()
    if origin is None:
        with Guard(overwrite=overwrite) as guard:
            guard.claim([path])
            draft_new(guard, path, gathers)
        return
    file, data = origin.file, to_host(gathers.data).reshape(-1, gathers.data.shape[-1])
    require(
        (data.shape[1], gathers.dt) == (file.samples, file.dt)
        and np.array_equal(trace_table(gathers), file.describe(origin.headers)),
        f"These traces no longer match the headers of {file.path.name}. To get new headers, build a new Gathers.",
    )
    # A single file takes the traces in the order given. In a folder, each goes back to the file that it came from.
    numbers = origin.numbers if file.is_folder else np.arange(len(data))
    require(len(np.unique(numbers)) == len(numbers), "A folder cannot hold a trace twice. Build a new Gathers.")
    only = None if len(numbers) == file.count else np.sort(numbers)
    with Guard(file.paths, overwrite) as guard, SurveyOutput(path, file, only).whole(guard) as output:
        for doubt in output.doubts():
            warnings.warn(printable(doubt), stacklevel=3)
        for block in np.array_split(np.argsort(numbers), -(-data.nbytes // BLOCK_BYTES)):
            output.write(numbers[block], origin.headers[block], data[block], backends.select("numpy"))


def draft_new(guard: Guard, path: Path, gathers: Gathers) -> None:
    """With headers that are built from the traces' own values."""
    data = to_host(gathers.data).reshape(-1, gathers.data.shape[-1])
    with drafted([new := NewFile(path, *data.shape, gathers.dt)], guard):
        new.append(0, trace_table(gathers), data, backends.select("numpy"))
