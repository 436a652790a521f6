"""Values picked at a few gathers, and their interpolation over a survey."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gpuime.core.errors import require
from gpuime.core.reading import Reading

SAMPLED = 1024  # velocity functions that stand for all, where there are more
AVERAGED = 16  # of those, for a typical one: as many as automatic picks have at most
MOST_TRIANGULATED = 10_000  # locations: more, if they lie along inlines, are interpolated line by line


@dataclass(frozen=True, eq=False)
class Locations:
    """Where picks were made: (n, 1) CDP numbers or (n, 2) inline and crossline numbers."""

    points: np.ndarray
    _by_xy: bool = False  # they are X and Y, which `Survey.located` turns into one of the others
    _cdps: np.ndarray | None = None  # (n, 1): the same places, for traces that lack those inlines and crosslines

    def weights(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The picks that bear on each gather, and their weights: linear between picks, constant outside."""
        if self.points.shape[1] == 1:
            return _between(*self._in_order, keys["cdp"])
        wanted = np.stack([keys["inline"], keys["crossline"]], axis=1).astype(float)
        if self._inlines:
            return self._between_inlines(wanted)
        if self._triangles is None:
            direction = self.points[np.abs(self.points - self.points[0]).sum(axis=1).argmax()] - self.points[0]
            return _along(self.points @ direction, wanted @ direction)
        return self._on_triangles(wanted)

    @cached_property
    def _inlines(self) -> list[np.ndarray]:
        """The picks of each, in order; or none, where triangles serve. Those take seconds for a cube's grid."""
        order = np.lexsort(self.points.T[::-1])
        firsts = np.flatnonzero(np.diff(self.points[order, 0])) + 1
        return np.split(order, firsts) if len(order) > max(MOST_TRIANGULATED, 10 * len(firsts)) else []

    def _between_inlines(self, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lines, shares = _along(self.points[[own[0] for own in self._inlines], 0], wanted[:, 0])
        picks, weights = np.zeros((*lines.shape, 2), int), np.zeros((*lines.shape, 2))
        for line in np.unique(lines):
            own, (gathers, sides) = self._inlines[line], np.nonzero(lines == line)
            nearest, weights[gathers, sides] = _along(self.points[own, 1], wanted[gathers, 1])
            picks[gathers, sides] = own[nearest]
        return picks.reshape(-1, 4), (weights * shares[..., None]).reshape(-1, 4)

    @cached_property
    def _in_order(self) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(self.points[:, 0])
        return self.points[order, 0], order

    @cached_property
    def _triangles(self) -> Any:
        from scipy.spatial import Delaunay

        spread = np.linalg.matrix_rank(self.points - self.points[0]) == 2
        return Delaunay(self.points) if spread else None

    def _on_triangles(self, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mesh = self._triangles
        found = mesh.find_simplex(wanted)
        transform = mesh.transform[found]
        shares = np.einsum("gij,gj->gi", transform[:, :2], wanted - transform[:, 2])
        picks, weights = mesh.simplices[found], np.c_[shares, 1 - shares.sum(axis=1)]
        start, end = (self.points[mesh.convex_hull[:, i]] for i in (0, 1))
        outside = found < 0  # these take the nearest point of the boundary
        along, apart = end - start, wanted[outside, None] - start
        shares = np.clip((apart * along).sum(axis=2) / (along**2).sum(axis=1), 0, 1)
        edges = ((shares[..., None] * along - apart) ** 2).sum(axis=2).argmin(axis=1)
        share = shares[np.arange(len(edges)), edges]
        picks[outside], weights[outside] = mesh.convex_hull[edges][:, [0, 1, 1]], np.c_[1 - share, share, 0 * share]
        return picks, weights


def _along(picked: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(picked)
    return _between(picked[order], order, wanted)


def _between(rising: np.ndarray, numbers: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the picks on either side, and their weights."""
    before = np.maximum(np.searchsorted(rising, wanted, side="right") - 1, 0)
    after = np.minimum(before + 1, len(rising) - 1)
    share = np.clip(
        (wanted - rising[before]) / np.where(after > before, rising[after] - rising[before] + 1e-300, np.inf), 0, 1
    )
    return numbers[np.c_[before, after]], np.c_[1 - share, share]


@dataclass(frozen=True, eq=False)
class Velocity:
    """RMS velocity functions: for each location, rows of time (s) and velocity (m/s)."""

    functions: Sequence[np.ndarray]
    locations: Locations
    _reading: Reading = field(default_factory=Reading)
    _factors: np.ndarray | None = None  # rows of time and of a factor on every function

    @classmethod
    def everywhere(cls, times: Any, velocities: Any) -> "Velocity":
        times, velocities = np.ravel(times).astype(float), np.ravel(velocities).astype(float)
        require(len(times) == len(velocities) > 0, "Give as many velocities as times.")
        require((np.diff(times) > 0).all() and np.isfinite(times).all(), "The times of the velocities must increase.")
        require(((velocities >= 50) & (velocities < np.inf)).all(), "Velocities are in m/s, and must be 50 or more.")
        return cls((np.c_[times, velocities],), Locations(np.zeros((1, 1))))

    def function(self, location: int) -> np.ndarray:
        rows = self.functions[location]
        if self._factors is None:
            return rows
        times = np.union1d(rows[:, 0], self._factors[:, 0])
        return np.c_[times, np.interp(times, *rows.T) * np.interp(times, *self._factors.T)]

    @cached_property
    def _top_and_slowest(self) -> np.ndarray:
        some = np.unique(np.linspace(0, len(self.functions) - 1, SAMPLED).round().astype(int))
        return np.array([(rows[0, 1], rows[:, 1].min()) for rows in map(self.function, some)])

    def typical_slowness(self, times: np.ndarray) -> np.ndarray:
        """1 / v^2 at those times, as the mean over functions from all over the survey."""
        some = np.unique(np.linspace(0, len(self.functions) - 1, AVERAGED).round().astype(int))
        return np.mean([np.interp(times, *self.function(each).T) ** -2.0 for each in some], axis=0)

    @property
    def top(self) -> float:
        """The typical velocity at the surface."""
        return float(np.median(self._top_and_slowest[:, 0]))

    @property
    def slowest(self) -> float:
        return float(self._top_and_slowest[:, 1].min())

    def squared_slowness(self, keys: np.ndarray, times: np.ndarray) -> np.ndarray:
        """1 / v^2 as (gathers, times). v is linear in time, and 1 / v^2 linear between locations."""
        picks, weights = self.locations.weights(keys)
        used, place = np.unique(picks, return_inverse=True)
        curves = np.array([np.interp(times, *self.function(i).T) ** -2.0 for i in used])
        return np.einsum("gk,gkt->gt", weights, curves[place.reshape(picks.shape)])


@dataclass(frozen=True, eq=False)
class Spread:
    """A row of values for each location."""

    values: np.ndarray
    locations: Locations

    def at(self, keys: np.ndarray) -> np.ndarray:
        """(..., values), between the locations."""
        picks, weights = self.locations.weights(keys.ravel())
        return np.einsum("gk,gkh->gh", weights, self.values[picks]).reshape(*keys.shape, self.values.shape[1])


@dataclass(frozen=True, eq=False)
class Horizons:
    """Zero-offset times (s) of some reflectors, as (locations, reflectors)."""

    times: np.ndarray
    locations: Locations
    _reading: Reading = field(default_factory=Reading)

    def at(self, keys: np.ndarray) -> np.ndarray:
        return Spread(self.times, self.locations).at(keys)
