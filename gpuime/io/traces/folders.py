"""Which files hold traces, and their order in a folder."""

import os
import re
from pathlib import Path

from gpuime.io import gzipped

_OF_TRACES = re.compile(r"\.(sgy|segy|seg-y|seg|su)(\.gz)?$", re.IGNORECASE)
_NO_TRACES = re.compile(r"\.(partial|png|jpe?g|gif|tiff?|pdf|docx?|xlsx?|pptx?)$", re.IGNORECASE)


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


def _may_hold_traces(path: Path) -> bool:
    if is_named_as_traces(path):  # a broken link too, which must not drop out unseen
        return not path.is_dir()
    return path.is_file() and not _NO_TRACES.search(path.name) and not is_text(path)


def _natural(path: Path) -> tuple[list[str | int], str]:
    pieces = re.split(r"([0-9]+)", path.name.lower().removesuffix(".gz"))
    return [int(piece) if number % 2 else piece for number, piece in enumerate(pieces)], path.name
