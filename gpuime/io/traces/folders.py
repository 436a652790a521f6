"""Which files hold traces, and their order in a folder."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from gpuime.core.printable import named
from gpuime.io import gzipped, other_formats
from gpuime.io.decoding import decoded

_OF_TRACES = re.compile(r"\.(sgy|segy|seg-y|seg|su)(\.gz)?$", re.IGNORECASE)
_NO_TRACES = re.compile(r"\.(partial|png|jpe?g|gif|tiff?|pdf|docx?|xlsx?|pptx?)$", re.IGNORECASE)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")  # 8 % of random bytes, and none in text


def is_text(path: str | os.PathLike[str]) -> bool:
    """Traces have runs of zero bytes in their headers, which no encoding of text has. True for what cannot be read."""
    try:
        with gzipped.reading(path) as file:
            return not file.seekable() or bytes(8) not in file.read(8000).rstrip(b"\0")
    except (OSError, *gzipped.DAMAGE):
        return True


def is_named_as_traces(path: Path) -> bool:
    return bool(_OF_TRACES.search(path.name))


def listed(folder: Path) -> list[Path]:
    """Those that may hold traces: all but text, pictures and documents. line2 comes before line10."""
    visible = (path for path in folder.iterdir() if not path.name.startswith("."))
    return sorted(filter(_may_hold_traces, visible), key=_natural)


def left_out(folder: Path) -> Iterator[str]:
    """A sentence on each thing in the folder that is not `listed`, but for text, pictures and documents."""
    taken = set(listed(folder))
    unfinished = sorted(path.name for path in folder.glob("*.partial"))
    if unfinished:
        yield f"{named(unfinished)} {'is' if len(unfinished) == 1 else 'are'} unfinished, and left out."
    for path in sorted(set(folder.iterdir()) - taken, key=_natural):
        if not _NO_TRACES.search(path.name) and (why := _why_left_out(path)):
            yield f"A file is left out of the survey: {path.name} {why}"


def _why_left_out(path: Path) -> str:
    if path.name.startswith("."):  # macOS keeps the attributes of NAME in ._NAME
        return "is hidden. Rename it." * (is_named_as_traces(path) and not path.name.startswith("._"))
    try:
        if path.is_dir():
            has_traces = is_named_as_traces(path) or any(map(is_named_as_traces, path.rglob("*")))
            return other_formats.of_folder(path) or "is a folder, and those are not searched." * has_traces
        if path.exists() and not path.is_file():
            return "is a pipe or a device."
        with gzipped.reading(path) as file:
            head = file.read(other_formats.HEAD)
    except gzipped.DAMAGE:
        return "is gzipped, and damaged or cut short. Copy it again."
    except OSError as error:
        return f"cannot be read: {error.strerror}."
    is_binary = len(_CONTROL.findall(decoded(head).rstrip("\0"))) > len(head) / 100
    return other_formats.of_bytes(head) or "is neither SEG-Y, SU nor text." * is_binary


def _may_hold_traces(path: Path) -> bool:
    if is_named_as_traces(path):  # a broken link too, which must not drop out unseen
        return not path.is_dir()
    return path.is_file() and not _NO_TRACES.search(path.name) and not is_text(path)


def _natural(path: Path) -> tuple[list[str | int], str]:
    pieces = re.split(r"([0-9]+)", path.name.lower().removesuffix(".gz"))
    return [int(piece) if number % 2 else piece for number, piece in enumerate(pieces)], path.name
