"""Room for the traces and the spectra of a tile: in memory while they are small, and otherwise on disk."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gpuime.io.rows import DiskRows, TemporaryRows

SHARE = 0.04  # of the memory: anything larger goes to disk. A method holds at most ten such things
PIECE = 1024  # traces at a time: one frequency of them is two pages of a file

Rows = np.ndarray | DiskRows


@dataclass(frozen=True)
class Picked:
    """Some rows of others, over a scale. They can be read, and not written."""

    rows: Rows
    numbers: np.ndarray
    scale: float
    samples: int  # that are kept of each

    @property
    def shape(self) -> tuple[int, int]:
        """As that of an array."""
        return len(self.numbers), self.samples

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, index: np.ndarray | slice) -> np.ndarray:
        numbers = self.numbers[index]
        order, rows = np.argsort(numbers), np.empty((len(numbers), self.shape[1]), np.float32)
        rows[order] = self.rows[numbers[order]][:, : self.samples]  # a file is read in its own order
        rows /= np.float32(self.scale)
        return rows


def pieces(count: int, size: int = PIECE) -> list[slice]:
    """Slices that cover so many things."""
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def _unheard(rows: Rows) -> None:
    pass


@dataclass(frozen=True)
class Scratch:
    """For a process that may use `memory` bytes. With no `folder`, files lie in the temporary one."""

    folder: Path | None
    memory: int
    made: Callable[[Rows], None] = field(default_factory=lambda: _unheard)  # hears of each, for a dry run

    def rows(self, count: int, samples: int) -> Rows:
        """Room for so many traces of so many samples, filled with zeros."""
        small = 4 * count * samples < SHARE * self.memory
        self.made(
            rows := np.zeros((count, samples), np.float32) if small else TemporaryRows(self.folder, count, samples)
        )
        return rows

    def spectra(self, frequencies: int, traces: int, piece: int = PIECE) -> "Spectra":
        """Room for the spectra of so many traces, filled with zeros."""
        return Spectra(self.rows(len(pieces(traces, piece)) * frequencies, 2 * piece), frequencies, traces)


class Spectra:
    """Complex (frequencies, traces), for a piece of the traces at a time or for a block of the frequencies.

    A row holds one frequency of one piece, and those of a piece follow each other. So both are read in long runs.
    """

    def __init__(self, rows: Rows, frequencies: int, traces: int) -> None:
        self._rows, self._piece, self.shape = rows, rows.shape[1] // 2, (frequencies, traces)
        self.pieces = pieces(traces, self._piece)

    def of_piece(self, piece: slice) -> np.ndarray:
        """The spectra of all traces, at the frequencies of one of its `pieces`."""
        return self._rows[self._rows_of(piece)].view(np.complex64)[:, : piece.stop - piece.start]

    def put(self, piece: slice, values: np.ndarray) -> None:
        """Store the spectra of all traces, at the frequencies of one of its `pieces`."""
        self._rows[self._rows_of(piece)] = self._padded(values, self._piece)

    def of_traces(self, numbers: np.ndarray) -> np.ndarray:
        """The whole spectra of some traces, whose numbers are in ascending order."""
        groups = np.split(numbers, np.flatnonzero(np.diff(numbers // self._piece)) + 1)
        parts = [self.of_piece(self.pieces[own[0] // self._piece])[:, own % self._piece] for own in groups]
        return np.concatenate(parts, axis=1)

    def __getitem__(self, block: slice) -> np.ndarray:
        """Some frequencies of all traces."""
        rows = self._rows[self._rows_at(block).ravel()].view(np.complex64).reshape(len(self.pieces), -1, self._piece)
        return rows.swapaxes(0, 1).reshape(rows.shape[1], -1)[:, : self.shape[1]]

    def __setitem__(self, block: slice, values: np.ndarray) -> None:
        rows = self._padded(values, len(self.pieces) * self._piece).reshape(len(values), len(self.pieces), -1)
        self._rows[self._rows_at(block).ravel()] = rows.swapaxes(0, 1).reshape(-1, rows.shape[2])

    def _rows_of(self, piece: slice) -> slice:
        first = piece.start // self._piece * self.shape[0]
        return slice(first, first + self.shape[0])

    def _rows_at(self, block: slice) -> np.ndarray:
        """(pieces, frequencies)"""
        return np.arange(len(self.pieces))[:, None] * self.shape[0] + np.arange(*block.indices(self.shape[0]))

    @staticmethod
    def _padded(values: np.ndarray, traces: int) -> np.ndarray:
        out = np.zeros((len(values), traces), np.complex64)
        out[:, : values.shape[1]] = values
        return out.view(np.float32)
