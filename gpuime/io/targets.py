"""What may be written where. Nothing of the user's is replaced without leave, and an input never."""

import errno
import json
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from gpuime.core.errors import GpuimeError, require

SIGNATURE = "gpuime"  # the Software of our pictures, and the first word in the title of our pages
TABLE_COLUMNS = (  # of gathers.csv, which is known for ours by them
    *("cdp", "inline", "crossline", "traces", "rms_before", "rms_after", "rms_removed"),
    *("energy_removed", "leakage", "passed", "own_prediction", "format"),
)
Stamp = tuple[str, int, int]  # a file's name, size, and time of change in nanoseconds
FULL = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "the disk quota is full",
    errno.EFBIG: "the disk takes no larger file",
}


def beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def stamp(path: Path) -> Stamp:
    """It outlasts a move, and no write."""
    status = path.stat()
    return path.name, status.st_size, status.st_mtime_ns


def check_targets(targets: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse to write onto an input, or twice to one name."""
    read, seen = {_identity(path) for path in inputs if path.exists()}, set()
    for target in targets:
        require(not target.exists() or target.is_file(), f"{target} is not an ordinary file. Give a file name.")
        for name in (target, beside(target, ".partial")):
            same = name.exists() and _identity(name) in read
            require(not same, f"{name} is an input, which is never written to. Choose another name.")
            require((real := name.resolve()) not in seen, f"{name} is named for two outputs. Give each its own name.")
            seen.add(real)


def require_folders(targets: Iterable[Path]) -> None:
    for folder in {target.parent for target in targets}:
        require(folder.is_dir(), f"The folder {folder} does not exist. Create it first.")


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def is_own(path: Path) -> bool:
    """Whether it is a record, a resume state, or a page, table or picture that gpuime wrote."""
    with suppress(OSError, ValueError, TypeError, AttributeError), open(path, "rb") as file:
        if path.suffix == ".json":
            return json.load(file).keys() >= {"format", "version", "backend", "parameters", "chosen"}
        head = file.read(4096)
        if path.suffix == ".resume":  # a kill can leave it empty
            return not head or head.startswith(b'{"format": ')
        if path.suffix == ".csv":
            return head.startswith(",".join(TABLE_COLUMNS).encode())
        if path.suffix == ".png":  # releases up to 0.2.0 did not sign theirs, which always came as a set
            pictures = (path, *map(path.with_name, ("velocity-spectra.png", "autocorrelations.png")))
            return f"Software\0{SIGNATURE}".encode() in head or all(b"Matplotlib" in p.read_bytes() for p in pictures)
        return f"<title>{SIGNATURE}: ".encode() in head
    return False


def check_folder(folder: Path, option: str) -> None:
    """That it is one, or can be made, and takes a file. Only a trial shows that on every file system."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists() or path.is_symlink())
    require(existing.is_dir(), f"{option} needs a folder, but {existing} is a file. Choose another name.")
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise GpuimeError(f"{option}: cannot write in {existing}: {cause(error)}. Choose another folder.") from None


def cause(error: OSError) -> str:
    return FULL.get(error.errno or 0) or str(error.strerror or error)
