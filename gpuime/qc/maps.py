"""Values over a line or a 3D survey, in a bounded number of cells."""

from dataclasses import dataclass

import numpy as np

LINE_CELLS, AREA_CELLS = 256, 40  # at most: along a line, and along each side of an area


@dataclass(frozen=True)
class Grid:
    """Of places that have an x and a y. A line has one y."""

    names: tuple[str, str]
    centres: tuple[np.ndarray, np.ndarray]  # of the columns and of the rows
    cells: np.ndarray  # of each place, counted along the rows

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray, names: tuple[str, str]) -> "Grid":
        most = AREA_CELLS if np.ptp(y) else LINE_CELLS
        (across, columns), (down, rows) = _binned(x, most), _binned(y, most)
        return cls(names, (across, down), rows * len(across) + columns)

    @property
    def size(self) -> int:
        return len(self.centres[0]) * len(self.centres[1])

    def representatives(self, merit: np.ndarray) -> np.ndarray:
        """In each cell that has any, the place of most merit."""
        order = np.lexsort((-merit, self.cells))
        return order[np.flatnonzero(np.diff(self.cells[order], prepend=-1))]

    def means(self, places: np.ndarray, values: np.ndarray) -> np.ndarray:
        """NaN in a cell that has none of those places."""
        counts = np.bincount(self.cells[places], minlength=self.size)
        return np.bincount(self.cells[places], values, self.size) / np.where(counts, counts, np.nan)


def _binned(values: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The centre of each bin, and the bin of each value. All bins hold as many distinct values."""
    distinct, ranks = np.unique(values, return_inverse=True)
    width = -(-len(distinct) // most)
    bins = np.arange(len(distinct)) // width
    return np.bincount(bins, distinct) / np.bincount(bins), ranks // width


@dataclass(frozen=True)
class Map:
    title: str
    grid: Grid
    values: np.ndarray  # one a cell
    least_range: float  # of its scale, so that next to nothing looks like it
