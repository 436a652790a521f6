"""Where the gathers of a survey lie, and which one a key or a place on the map means."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpuime.apply.index import Index
from gpuime.apply.sources import Source
from gpuime.core.errors import GpuimeError, require
from gpuime.core.selection import KEYS

MAP_CELLS = 400  # each way, at most: about the pixels that the map has


@dataclass(frozen=True)
class Axis:
    name: str
    values: np.ndarray  # of each column or row

    @classmethod
    def of(cls, name: str, numbers: np.ndarray) -> tuple["Axis", np.ndarray]:
        """In even steps, so that a gap shows, unless it would be mostly gaps; and the place of each number on it."""
        distinct = np.unique(numbers)
        step = max(int(np.gcd.reduce(distinct - distinct[0])), 1)
        values = (
            np.arange(distinct[0], distinct[-1] + 1, step) if np.ptp(distinct) < 10 * step * len(distinct) else distinct
        )
        return cls(name, values), np.searchsorted(values, numbers)


class Bins:
    """Each trace of a stack is a bin of its own."""

    def __init__(self, source: Source, index: Index) -> None:
        self._index, self.is_stack = index, index.sorting == "stacked"
        self.keys, self.folds = index.keys, index.folds
        if self.is_stack:
            self.keys = np.concatenate(
                [table[list(KEYS)].astype([(key, "i4") for key in KEYS]) for table in source.tables()]
            )
            self.folds = np.ones(source.count, np.int8)
        varying = [key for key in KEYS if np.ptp(self.keys[key]) and (key == "cdp" or index.extent.has_grid)]
        self.is_3d = index.extent.is_3d or (self.is_stack and {"inline", "crossline"} <= set(varying))
        if self.is_3d:
            across, down = ("Crossline", self.keys["crossline"]), ("Inline", self.keys["inline"])
        else:
            key = (varying or ["cdp"])[0]
            lines = np.ones(len(self), int) if self.is_stack else index.places[:, 0] + 1
            across, down = (key.title().replace("Cdp", "CDP"), self.keys[key]), ("Line", lines)
        if index.regrouped or len(np.unique(across[1] + (down[1].astype(np.int64) << 33))) < len(self):
            name = "Trace" if self.is_stack else index.name(0).split()[0].title() if index.regrouped else "Gather"
            self.is_3d, across, down = False, (name, np.arange(len(self)) + 1), ("Line", np.ones(len(self), int))
        (self.across, self.columns), (self.down, self.rows) = Axis.of(*across), Axis.of(*down)
        self._order = np.lexsort((self.columns, self.rows))
        self._codes = (self.rows * len(self.across.values) + self.columns)[self._order]

    def __len__(self) -> int:
        return len(self.keys)

    def traces(self, gather: int) -> np.ndarray:
        return np.array([gather]) if self.is_stack else self._index.traces(np.array([gather]))

    def name(self, gather: int) -> str:
        across = f"{self.across.name} {self.across.values[self.columns[gather]]}"
        return (
            across
            if len(self.down.values) == 1
            else f"{self.down.name} {self.down.values[self.rows[gather]]}, {across}"
        )

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The gathers there, or -1."""
        wanted = rows * len(self.across.values) + columns
        found = np.minimum(np.searchsorted(self._codes, wanted), len(self) - 1)
        return np.where(self._codes[found] == wanted, self._order[found], -1)

    def nearest(self, row: float, column: float) -> int:
        return int(((self.rows - row) ** 2 + (self.columns - column) ** 2).argmin())

    @cached_property
    def middle(self) -> int:
        """Of those that have a full fold."""
        full = np.flatnonzero(self.folds >= 0.9 * np.percentile(self.folds, 90))
        apart = (np.abs(each[full] - np.median(each[full])) for each in (self.rows, self.columns))
        return int(full[np.argmin(sum(apart))])

    def beside(self, gather: int, steps: int, down: bool) -> int:
        """The next one along its line, or the nearest on the next line. At the end of either, itself."""
        own, other = (self.rows, self.columns) if down else (self.columns, self.rows)
        ahead = np.flatnonzero((own - own[gather]) * steps > 0)
        ahead = ahead if down else ahead[other[ahead] == other[gather]]
        order = np.lexsort((np.abs(other[ahead] - other[gather]), np.abs(own[ahead] - own[gather])))
        return int(ahead[order[0]]) if len(ahead) else gather

    def find(self, text: str) -> int:
        """From "cdp=120" or "inline=5,crossline=9", or from just the numbers that `name` gives."""
        pairs = re.findall(r"([a-z]*)[\s=:]*(-?\d{1,10})", text.lower())
        require(0 < len(pairs) < 3, f"Give a key such as {self.name(0)}, or just the numbers.")
        axes = {self.down.name.lower(): (self.down, self.rows), self.across.name.lower(): (self.across, self.columns)}
        found = np.ones(len(self), bool)
        for (word, number), usual in zip(pairs, list(axes)[-len(pairs) :], strict=True):
            word = {"il": "inline", "xl": "crossline", "xline": "crossline", "cmp": "cdp"}.get(word, word or usual)
            if word not in (*axes, *KEYS):
                raise GpuimeError(f"There is no key {word}. Give one such as {self.name(0)}.")
            numbers = axes[word][0].values[axes[word][1]] if word in axes else self.keys[word]
            found &= numbers == int(number)
            require(found.any(), f"Nothing is there. The survey has {word} {numbers.min()} to {numbers.max()}.")
        return int(np.flatnonzero(found)[found.sum() // 2])

    def fold_map(self) -> np.ndarray:
        """The mean fold in cells (rows, columns) that cover both axes. NaN where there is no gather."""
        counts = np.array([len(self.down.values), len(self.across.values)])
        shape = np.minimum(counts, MAP_CELLS)
        cells = self.rows * shape[0] // counts[0] * shape[1] + self.columns * shape[1] // counts[1]
        filled = np.bincount(cells, minlength=shape.prod())
        return (np.bincount(cells, self.folds, shape.prod()) / np.where(filled, filled, np.nan)).reshape(shape)
