"""Traces that pass between stages."""

from typing import Any

import numpy as np

from gpuime.apply.sources import Source, View
from gpuime.backends import Backend
from gpuime.io.rows import DiskRows


class SomeRows:
    """In memory. Only the rows `numbers` may be written, and all others are zero."""

    def __init__(self, numbers: np.ndarray, samples: int) -> None:
        self._numbers, self._rows = numbers, np.zeros((len(numbers), samples), np.float32)

    def __getitem__(self, indices: np.ndarray) -> np.ndarray:
        if not len(self._numbers):
            return np.zeros((len(indices), self._rows.shape[1]), np.float32)
        places = np.minimum(np.searchsorted(self._numbers, indices), len(self._numbers) - 1)
        return self._rows[places] * (self._numbers[places] == indices)[:, None]

    def __setitem__(self, indices: np.ndarray, rows: np.ndarray) -> None:
        self._rows[np.searchsorted(self._numbers, indices)] = rows


class Stored(View):
    """A stage writes it, and later ones read it."""

    def __init__(self, source: Source, rows: DiskRows | SomeRows | np.ndarray) -> None:
        super().__init__(source)
        self.rows = rows

    def read(self, indices: np.ndarray, backend: Backend) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.rows[indices], self.source.read(indices, backend)[1], indices

    def write(self, indices: np.ndarray, records: Any, samples: np.ndarray, backend: Backend, kept: Any) -> int:
        self.rows[indices] = samples
        return _checksum(samples)

    def checksum(self, indices: np.ndarray) -> int:
        return _checksum(self.rows[indices])


def _checksum(samples: np.ndarray) -> int:
    return int(np.ascontiguousarray(samples, np.float32).view(np.uint32).sum(dtype=np.uint32))


class Removed(View):
    """A source less what some stages have left of it."""

    def __init__(self, source: Source, left: Source) -> None:
        super().__init__(source)
        self.left = left

    def read(self, indices: np.ndarray, backend: Backend) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        samples, table, _ = self.source.read(indices, backend)
        with np.errstate(invalid="ignore"):
            return samples - self.left.read(indices, backend)[0], table, indices
