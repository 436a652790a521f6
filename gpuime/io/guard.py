"""The one way in which gpuime writes a file for its user.

A command claims its outputs before it begins. It writes each as a draft, NAME.partial. When all are whole, they take
their names, and whatever has appeared under those names meanwhile is replaced only with leave.
"""

import os
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from types import TracebackType

from gpuime.core.errors import GpuimeError, require
from gpuime.core.printable import encodable
from gpuime.io.locks import Lock, is_taken
from gpuime.io.targets import Stamp, beside, check_folder, check_targets, is_own, require_folders, stamp

FOLDER_LOCK = ".gpuime.lock"  # one for all the files of a survey, which may be more than a process can hold open


class Guard:
    """Use it in a `with` block. The drafts take their names at its end, or are deleted after an error."""

    def __init__(self, inputs: Iterable[Path] = (), overwrite: bool = False) -> None:
        self.inputs, self.overwrite = list(inputs), overwrite
        self.replaceable = set[Stamp]()  # files that an interrupted run wrote, or had leave to replace
        self.keeps_drafts = False
        self._is_report: dict[Path, bool] = {}  # of every name that is claimed
        self._drafts: dict[Path, Path | None] = {}  # None stands for a file that is to be removed
        self._locks: dict[Path, Lock] = {}
        self._made: list[Path] = []

    def make_folder(self, folder: Path, option: str = "--out") -> None:
        """One that stays empty is removed again."""
        check_folder(folder, option)
        self._made += [each for each in (folder.absolute(), *folder.absolute().parents) if not each.exists()][::-1]
        folder.mkdir(parents=True, exist_ok=True)

    def claim(self, paths: Iterable[Path], reports: bool = False, folder: Path | None = None) -> None:
        """Lock these names, or the `folder` that holds them all, and refuse any that may not be written.

        `reports` are run records, pages and pictures. They replace those that gpuime wrote earlier with no leave.
        """
        require_folders(paths := list(paths))
        check_targets([*self._is_report, *paths], self.inputs)
        self._is_report |= dict.fromkeys(map(Path.absolute, paths), reports)
        if folder:
            self._lock(folder.resolve() / FOLDER_LOCK, folder)
        for path in paths:
            if not folder:
                self._lock(_lock_of(path), path)
            for other in _overlapping(path, reports):
                require(other in self._locks or not is_taken(other), _busy(path))
            if not self._may_replace(path.absolute()):
                cause = "exists, and gpuime did not write it" if reports else "exists"
                raise GpuimeError(f"{path} {cause}. Choose another name, or give --overwrite.")

    def _lock(self, path: Path, target: Path) -> None:
        lock = Lock(path)
        try:
            require(lock.take(), _busy(target))
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(target)) from None
        self._locks[path] = lock

    def _may_replace(self, path: Path) -> bool:
        if self.overwrite or not os.path.lexists(path):
            return True
        return path.exists() and (stamp(path) in self.replaceable or (self._is_report[path] and is_own(path)))

    def draft(self, path: Path, written: Path | None = None) -> Path:
        """Where to write the file that is to have this name, unless it has been `written` elsewhere."""
        assert path.absolute() in self._is_report, f"{path} has not been claimed"
        self._drafts[path.absolute()] = draft = written or beside(path, ".partial")
        if not written:
            draft.unlink(missing_ok=True)  # it may be a link to something else
        return draft

    def write_text(self, path: Path, text: str) -> None:
        self.draft(path).write_text(encodable(text), "utf-8", newline="")

    def remove(self, path: Path) -> None:
        """An earlier run's file that this run does not write, and that would pass for one of its own."""
        self._drafts[path.absolute()] = None

    @property
    def present(self) -> list[Stamp]:
        """The files that stand under the claimed names now."""
        return [stamp(path) for path, is_report in self._is_report.items() if path.exists() and not is_report]

    def sealed(self) -> list[Stamp]:
        """Put the drafts on the disk. Returns what they will be known by when they have their names."""
        drafts = {path: draft for path, draft in self._drafts.items() if draft}
        with ThreadPoolExecutor() as pool:
            list(pool.map(flush, drafts.values()))
        return [(path.name, *stamp(draft)[1:]) for path, draft in drafts.items()]

    def commit(self) -> None:
        """Give the drafts their names. Old reports go first and new ones come last, so none vouches for a mixture."""
        self.sealed()
        order = sorted(self._drafts, key=self._is_report.__getitem__)
        for path in order:
            self._require_free(path)
        for path in filter(self._is_report.__getitem__, order):
            path.unlink(missing_ok=True)
        for path in order:
            self._require_free(path)
            if draft := self._drafts[path]:
                draft.replace(path)
            else:
                path.unlink(missing_ok=True)
            del self._drafts[path]

    def _require_free(self, path: Path) -> None:
        if not self._may_replace(path):
            self.keeps_drafts = True
            result = f" What was to have that name is in {draft.name}." if (draft := self._drafts[path]) else ""
            raise NameTakenError(f"{path} has appeared while gpuime was working, and is left as it is.{result}")

    def __enter__(self) -> "Guard":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        try:
            if error is None:
                self.commit()
        finally:
            for draft in filter(None, self._drafts.values()) if not self.keeps_drafts else ():
                draft.unlink(missing_ok=True)
            for lock in self._locks.values():
                lock.release()
            for folder in reversed(self._made):
                with suppress(OSError):
                    folder.rmdir()


class NameTakenError(GpuimeError):
    """Something else has taken the name of a finished output."""


def flush(path: Path) -> None:
    with open(path, "r+b") as file:
        os.fsync(file.fileno())


def _lock_of(path: Path) -> Path:
    return path.parent.resolve() / f".{path.name}.lock"


def _overlapping(path: Path, is_report: bool) -> Iterator[Path]:
    """The locks under which another run may be writing the same file: by its real path, or as a part of a survey."""
    yield _lock_of(real := path.resolve())
    if not is_report:
        yield real.parent / FOLDER_LOCK


def _busy(target: Path) -> str:
    return f"Another run is writing {target}. Wait for it, or stop it."
