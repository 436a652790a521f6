"""Rows of floats on disk, which are indexed as those of an array are.

They are read and written, and never mapped: the pages of a map would count as the memory of the process.
"""

import tempfile
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import IO
from weakref import finalize

import numpy as np

from gpuime.io.ranges import grow, locked
from gpuime.io.traces.parts import stretches


class DiskRows(ABC):
    """Rows that were never written are zero. An index is a slice, or the numbers of some rows."""

    def __init__(self, count: int, samples: int) -> None:
        self.shape = (count, samples)

    def __len__(self) -> int:
        return self.shape[0]

    @abstractmethod
    def _opened(self, writing: tuple[int, int] | None) -> AbstractContextManager[IO[bytes]]:
        """To read, or to write within that range of bytes."""

    def _numbers(self, index: np.ndarray | slice) -> np.ndarray:
        return np.arange(*index.indices(len(self))) if isinstance(index, slice) else index

    def __getitem__(self, index: np.ndarray | slice) -> np.ndarray:
        numbers = self._numbers(index)
        rows = np.empty((len(numbers), self.shape[1]), np.float32)
        with self._opened(None) as file:
            for first, end in stretches(numbers):
                file.seek(4 * self.shape[1] * int(numbers[first]))
                file.readinto(rows[first:end].data)  # type: ignore[attr-defined]
        return rows

    def __setitem__(self, index: np.ndarray | slice, rows: np.ndarray) -> None:
        numbers, size = self._numbers(index), 4 * self.shape[1]
        if not len(numbers):
            return
        with self._opened((size * int(numbers.min()), size * (int(numbers.max()) + 1))) as file:
            for first, end in stretches(numbers):
                file.seek(size * int(numbers[first]))
                file.write(np.ascontiguousarray(rows[first:end], np.float32).data)


class RowFile(DiskRows):
    """In a file that outlasts a run. It holds no open handle, so it can go to a worker."""

    def __init__(self, path: Path, count: int, samples: int) -> None:
        """What an earlier run left in the file stays."""
        super().__init__(count, samples)
        self.path = path
        with open(path, "a+b") as file:
            grow(file, 4 * count * samples)

    def _opened(self, writing: tuple[int, int] | None) -> AbstractContextManager[IO[bytes]]:
        return locked(self.path, *writing) if writing else open(self.path, "rb")


class TemporaryRows(DiskRows):
    """In a file with no name, which ends with this object or with its process."""

    def __init__(self, folder: Path | None, count: int, samples: int) -> None:
        super().__init__(count, samples)
        self._file, self._lock = tempfile.TemporaryFile(dir=folder), threading.Lock()  # noqa: SIM115
        finalize(self, self._file.close)
        grow(self._file, 4 * count * samples)

    @contextmanager
    def _opened(self, writing: tuple[int, int] | None) -> Iterator[IO[bytes]]:
        with self._lock:
            yield self._file
