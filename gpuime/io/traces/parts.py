"""The files of a survey, and the one layout in which all their traces are presented."""

import mmap
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gpuime.backends.reference import NumpyBackend
from gpuime.core.errors import GpuimeError, require
from gpuime.io import gzipped, other_formats
from gpuime.io.targets import Stamp, cause, stamp
from gpuime.io.traces import headers, text_header
from gpuime.io.traces import samples as formats
from gpuime.io.traces.detect import TEXT, TRACE_HEADER, Format, detect
from gpuime.io.traces.folders import is_named_as_traces, left_out, listed
from gpuime.io.traces.hints import Hints

READERS = 8  # threads that open, unpack and index files. They mostly wait for the disk


def stretches(indices: np.ndarray, least: int = 1) -> Iterator[tuple[int, int]]:
    """The ranges of positions over which `indices` count up by one, if they are at least that long."""
    edges = np.r_[0, np.flatnonzero(np.diff(indices) != 1) + 1, len(indices)]
    long = np.diff(edges) >= max(least, 1)
    return zip(edges[:-1][long].tolist(), edges[1:][long].tolist(), strict=True)


def read_records(path: Path, form: Format, indices: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Whole traces as bytes, in the order given."""
    out = np.empty((len(indices), form.record_bytes), np.uint8) if out is None else out
    with open(path, "rb") as file:
        for first, end in stretches(indices):
            file.seek(form.start + int(indices[first]) * form.record_bytes)
            got = file.readinto(out[first:end].data)
            require(got == out[first:end].nbytes, _changed(path))
    return out


def _changed(path: Path) -> str:
    return f"{path} has changed while it was being read. Run again when nothing else writes to it."


@dataclass(frozen=True)
class Part:
    """One file."""

    path: Path
    stored: Path  # where its traces are read: in scratch space, if it is gzipped
    format: Format
    surroundings: tuple[bytes, bytes]  # before the first trace, and after the last
    stamp: Stamp  # of the stored file, when it was opened

    def records(self, indices: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Whole traces as bytes. No trace of a file that has been changed or replaced is ever given out."""
        try:
            records = read_records(self.stored, self.format, indices, out)
            require(stamp(self.stored) == self.stamp, _changed(self.path))
        except OSError as error:
            raise GpuimeError(f"Cannot read {self.path}: {cause(error)}. Check that it is still there.") from None
        return records

    def text(self) -> list[str]:
        """The lines of the first text header, whether ASCII or EBCDIC."""
        return text_header.lines_of(self.surroundings[0][self.format.label :][:TEXT])

    def headers(self, block: np.ndarray) -> np.ndarray:
        """Of consecutive traces. A map of the file copies no samples, but not every file system offers one."""
        form = self.format
        first, end = (form.start + form.record_bytes * int(number) for number in (block[0], block[-1] + 1))
        skipped = first % mmap.ALLOCATIONGRANULARITY
        try:
            with (
                open(self.stored, "rb") as file,
                mmap.mmap(
                    file.fileno(), end - first + skipped, access=mmap.ACCESS_READ, offset=first - skipped
                ) as view,
            ):
                shape, strides = (len(block), form.header_bytes), (form.record_bytes, 1)
                return np.ndarray(shape, np.uint8, view, skipped, strides).copy()
        except (OSError, ValueError):
            return self.records(block)[:, : form.header_bytes]


def opened(
    path: Path, hints: Hints, names: Collection[str] | None
) -> tuple[list[Part], Format, gzipped.Scratch | None]:
    """The parts of a file or a folder, their common format, and the scratch space that must outlive them."""
    if path.is_dir() and (other := other_formats.of_folder(path)):
        raise GpuimeError(f"{path} {other}")
    try:
        others = list(left_out(path)) if path.is_dir() and not names else []
        paths = [each for each in listed(path) if not names or each.name in names] if path.is_dir() else [path]
        packed = {each for each in paths if gzipped.is_gzipped(each)}
    except OSError as error:
        raise GpuimeError(f"Cannot read {error.filename}: {error.strerror}. Check its permissions.") from None
    for each in packed:
        require(
            each.with_suffix("") not in paths or not gzipped.has_gzip_name(each),
            f"{path} holds both {each.name} and {each.stem}, so their traces would count twice. Move one of them.",
        )
    scratch = gzipped.Scratch() if packed else None

    def part_or_doubt(file: Path) -> Part | str:
        stored = file
        if scratch and file in packed:
            before, stored = stamp(file), scratch.unpacked(file)
            require(stamp(file) == before, _changed(file))
        try:
            return _part(file, stored, hints)
        except GpuimeError as error:
            if file == path or is_named_as_traces(file):
                raise
            return f"A file is left out of the survey: {error}"

    with ThreadPoolExecutor(READERS) as pool:
        found = list(pool.map(part_or_doubt, paths))
    parts, doubts = [each for each in found if isinstance(each, Part)], [e for e in found if isinstance(e, str)]
    require(parts, " ".join([f"{path} is a folder with no SEG-Y or SU file in it.", *(doubts + others)[:1]]))
    if not path.is_dir():
        return parts, parts[0].format, scratch
    return parts, replace(_common(parts), suspect=(*doubts, *others, *_remarks(parts))), scratch


def _part(path: Path, stored: Path, hints: Hints) -> Part:
    try:
        with open(stored, "rb") as file:
            found, form = stamp(stored), detect(file, hints)
            file.seek(0)
            before = file.read(form.start)
            file.seek(-form.trailer, 2)
            return Part(path.absolute(), stored.absolute(), form, (before, file.read()), found)
    except OSError as error:
        raise GpuimeError(f"Cannot read {path}: {error.strerror}. Check the name.") from None
    except GpuimeError as error:
        raise GpuimeError(f"{path} {error}") from None


def _common(parts: Sequence[Part]) -> Format:
    """The first file's, unless the files differ: then with IEEE floats, and only the header words that all have."""
    first, forms = parts[0], [part.format for part in parts]
    for part in parts:
        require(
            _sampling(part) == _sampling(first),
            f"{part.path.name} has {_sampling(part)}, but {first.path.name} has {_sampling(first)}. The files of a "
            "survey must agree in that. Move what does not belong to it out of the folder.",
        )
    form = replace(
        first.format,
        traces=sum(each.traces for each in forms),
        revision=min(each.revision for each in forms),
        container="SU" if any(each.container == "SU" for each in forms) else "SEG-Y",
    )
    if all(is_alike(each, form) for each in forms):
        return form
    return replace(form, code=formats.IEEE, swapped=False, header_bytes=max(each.header_bytes for each in forms))


def _sampling(part: Part) -> str:
    form = part.format
    return f"{form.samples} samples at {form.dt * 1000:g} ms" + " and lengths in feet" * form.feet


def _remarks(parts: Sequence[Part]) -> Iterator[str]:
    """Each once, with the first file that it concerns."""
    names: dict[str, list[str]] = {}
    for part in parts:
        for remark in part.format.suspect:
            names.setdefault(remark, []).append(part.path.name)
    for remark, (name, *others) in names.items():
        yield f"{name}{f' and {len(others)} more' * bool(others)}: {remark}"


def is_alike(one: Format, other: Format) -> bool:
    """Whether a trace has the same bytes in both."""
    return all(getattr(one, name) == getattr(other, name) for name in ("order", "code", "swapped", "header_bytes"))


def recoded_headers(records: np.ndarray, given: Format, wanted: Format) -> np.ndarray:
    """(traces, header bytes). To recode them back restores every byte."""
    size = min(given.header_bytes, wanted.header_bytes)
    out = np.zeros((len(records), wanted.header_bytes), np.uint8)
    out[:, :size] = records[:, :size]
    if given.order != wanted.order:
        out[:, :TRACE_HEADER] = headers.swapped(out[:, :TRACE_HEADER])
        if size > TRACE_HEADER:
            out[:, TRACE_HEADER : 2 * TRACE_HEADER] = headers.swapped_extension(out[:, TRACE_HEADER:])
    return out


def recoded(records: np.ndarray, given: Format, wanted: Format) -> np.ndarray:
    """Whole traces in another byte order or format of floats."""
    if is_alike(given, wanted):
        return records
    out, backend = np.empty((len(records), wanted.record_bytes), np.uint8), NumpyBackend()
    out[:, : wanted.header_bytes] = recoded_headers(records, given, wanted)
    samples = formats.decode(records[:, given.header_bytes :], given.code, given.sample_order, backend)
    formats.encode(samples, wanted.code, wanted.sample_order, backend, out[:, wanted.header_bytes :])
    return out


def by_part(firsts: np.ndarray, traces: np.ndarray) -> Iterator[tuple[int, np.ndarray | slice, np.ndarray]]:
    """For each part that holds some of those traces: its number, which they are, and their numbers in it.

    `firsts` are the numbers of the parts' first traces in the survey.
    """
    owners = np.searchsorted(firsts, traces, side="right") - 1
    for number in (distinct := np.unique(owners).tolist()):
        rows = slice(None) if len(distinct) == 1 else np.flatnonzero(owners == number)
        yield number, rows, traces[rows] - firsts[number]
