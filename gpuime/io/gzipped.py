"""Gzipped files. Traces are read and written in any order, so they are unpacked to scratch space, and packed last."""

import gzip
import os
import platform
import shutil
import tempfile
import weakref
import zlib
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, cast

from gpuime.core.errors import GpuimeError
from gpuime.io.locks import Lock
from gpuime.io.targets import cause

MAGIC = b"\x1f\x8b\x08"
DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile)
LEVEL = 1  # the mantissas of samples do not compress at any level, and headers and mutes do at the first
PIECE = 4 << 20
IN_USE = "locked"  # marks a scratch folder whose owner holds its lock for as long as it lives


def has_gzip_name(path: Path) -> bool:
    return path.suffix.lower() == ".gz"


def is_gzipped(path: str | os.PathLike[str]) -> bool:
    """By its content. The first word of an SU file may equal the magic number, but then nothing unpacks."""
    if not Path(path).is_file():  # a pipe can be read only once
        return False
    with open(path, "rb") as file:
        if file.read(len(MAGIC)) != MAGIC:
            return False
    with suppress(*DAMAGE), gzip.open(path) as packed:
        return bool(packed.read(1)) or has_gzip_name(Path(path))
    return has_gzip_name(Path(path))


def reading(path: str | os.PathLike[str]) -> IO[bytes]:
    """The content from its start, whether it is gzipped or not."""
    return cast(IO[bytes], gzip.open(path)) if is_gzipped(path) else open(path, "rb")


def packing(file: IO[bytes]) -> IO[bytes]:
    """With no name or time in the gzip header, so that a repeated run gives the same bytes."""
    return cast(IO[bytes], gzip.GzipFile("", "wb", LEVEL, file, mtime=0))


def damaged(path: object, error: Exception) -> GpuimeError:
    return GpuimeError(f"{path} is gzipped, and damaged or cut short ({error}). Copy it again.")


class Scratch:
    """A folder for unpacked files that lasts as long as this object. A copy in a worker does not own it."""

    def __init__(self) -> None:
        prefix = f"gpuime-unpacked-{platform.node()}-"
        for folder in Path(tempfile.gettempdir()).glob(f"{prefix}*"):  # of runs that were killed
            with suppress(OSError):
                if (folder / IN_USE).exists() and (free := Lock(folder / "lock")).take():
                    _remove(folder, free)
        self.folder = Path(tempfile.mkdtemp(prefix=prefix))
        if (held := Lock(self.folder / "lock")).take() and held.is_held:
            (self.folder / IN_USE).touch()
        self.remove = weakref.finalize(self, _remove, self.folder, held)

    def __getstate__(self) -> dict[str, Any]:
        return {"folder": self.folder}

    def unpacked(self, path: Path) -> Path:
        target = self.folder / path.name
        try:
            with gzip.open(path) as packed, open(target, "wb") as file:
                shutil.copyfileobj(packed, file, PIECE)
        except DAMAGE as error:
            raise damaged(path, error) from None
        except OSError as error:
            raise GpuimeError(
                f"Cannot unpack {path} in {self.folder.parent}: {cause(error)}. TMPDIR names another folder."
            ) from None
        return target


def _remove(folder: Path, held: Lock) -> None:
    held.release()
    shutil.rmtree(folder, ignore_errors=True)
