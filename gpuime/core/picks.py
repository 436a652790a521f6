"""Values picked at a few gathers, and their interpolation over a survey."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gpuime.core.errors import require
from gpuime.core.reading import Reading


@dataclass(frozen=True, eq=False)
class Locations:
    """Where picks were made: (n, 1) CDP numbers or (n, 2) inline and crossline numbers."""

    points: np.ndarray
    _by_xy: bool = False  # they are X and Y, which `Survey.located` turns into one of the others

    def weights(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The picks that bear on each gather, and their weights: linear between picks, constant outside."""
        if self.points.shape[1] == 1:
            return _along(self.points[:, 0], keys["cdp"])
        wanted = np.stack([keys["inline"], keys["crossline"]], axis=1).astype(float)
        if self._triangles is None:
            direction = self.points[np.abs(self.points - self.points[0]).sum(axis=1).argmax()] - self.points[0]
            return _along(self.points @ direction, wanted @ direction)
        return self._on_triangles(wanted)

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
    position = np.interp(wanted, picked[order], np.arange(len(picked)))
    before = position.astype(int)
    share = position - before
    return order[np.c_[before, np.minimum(before + 1, len(picked) - 1)]], np.c_[1 - share, share]


@dataclass(frozen=True, eq=False)
class Velocity:
    """RMS velocity functions: for each location, rows of time (s) and velocity (m/s)."""

    functions: tuple[np.ndarray, ...]
    locations: Locations
    _reading: Reading = field(default_factory=Reading)

    @classmethod
    def everywhere(cls, times: Any, velocities: Any) -> "Velocity":
        times, velocities = np.ravel(times).astype(float), np.ravel(velocities).astype(float)
        require(len(times) == len(velocities) > 0, "Give as many velocities as times.")
        require((np.diff(times) > 0).all() and np.isfinite(times).all(), "The times of the velocities must increase.")
        require(((velocities >= 50) & (velocities < np.inf)).all(), "Velocities are in m/s, and must be 50 or more.")
        return cls((np.c_[times, velocities],), Locations(np.zeros((1, 1))))

    @property
    def top(self) -> float:
        """The typical velocity at the surface."""
        return float(np.median([function[0, 1] for function in self.functions]))

    def squared_slowness(self, keys: np.ndarray, times: np.ndarray) -> np.ndarray:
        """1 / v^2 as (gathers, times). v is linear in time, and 1 / v^2 linear between locations."""
        picks, weights = self.locations.weights(keys)
        used, place = np.unique(picks, return_inverse=True)
        curves = np.array([np.interp(times, *self.functions[i].T) ** -2.0 for i in used])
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
