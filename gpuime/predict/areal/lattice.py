"""The local slopes of a tile, at the nodes of a lattice that all tiles share."""

from functools import cached_property
from typing import Any

import numpy as np

from gpuime import backends
from gpuime.predict.areal.layout import station_codes
from gpuime.predict.areal.nearest import offsets_of
from gpuime.predict.areal.shots import Shots
from gpuime.signal.slopes import RADIUS, Slopes, local_slopes

PATCHES = 5  # along the radius. Each gives its shortest offsets, so that dense and sparse surveys have one aperture
TRACES_A_PATCH = 3  # so that one bad trace is outvoted
INWARD_STEPS = 3  # each to the mean of the traces around a place: from outside, they bring it 0.7 radii inside
LEAST_TRACES = 40  # where the radius holds fewer, it grows


class Lattice:
    """The midpoints of a tile in square cells, `spacing` metres wide."""

    def __init__(self, shots: Shots, spacing: float) -> None:
        self.shots, self.spacing, self.midpoints = shots, spacing, shots.pairs.mean(axis=1)
        self.offsets, self.radius = offsets_of(shots.pairs), RADIUS * shots.layout.wavelength
        first, self.cells = np.unique(station_codes(self.midpoints, spacing), True, True)[1:]
        self.nodes = np.rint(self.midpoints[first] / spacing) * spacing

    @cached_property
    def _short(self) -> tuple[np.ndarray, Any]:
        """The rows of the shortest offsets in each patch, and a tree of their midpoints."""
        from scipy.spatial import KDTree

        patches = station_codes(self.midpoints, self.radius / PATCHES)
        order = np.lexsort((self.offsets, patches))
        rows = order[np.arange(len(order)) - np.searchsorted(patches[order], patches[order]) < TRACES_A_PATCH]
        return rows, KDTree(self.midpoints[rows])

    @cached_property
    def _by_cell(self) -> list[np.ndarray]:
        return np.split(np.argsort(self.cells, kind="stable"), np.cumsum(np.bincount(self.cells))[:-1])

    def around(self, cell: int, reach: float) -> np.ndarray:
        """The rows of the cells whose nodes lie within `reach` of that one's."""
        near = np.flatnonzero(np.linalg.norm(self.nodes - self.nodes[cell], axis=1) <= reach)
        return np.concatenate([self._by_cell[each] for each in near])

    def slowness(self, cell: int) -> np.ndarray:
        """(samples per metre)^2 against zero-offset time."""
        return self.shots.slowness(np.broadcast_to(self.nodes[cell], (1, 2, 2)))

    def _near(self, place: np.ndarray) -> np.ndarray:
        """The rows of the short offsets around a place."""
        short, tree = self._short
        reach = max(self.radius, tree.query(place, [min(LEAST_TRACES, len(short))])[0][0] + 0.01)
        return np.sort(short[tree.query_ball_point(place, reach)])

    def slopes(self, cell: int, inward: bool = False) -> Slopes:
        """The time slopes at a cell's node, s/m, from the short offsets around it.

        A node at or past the survey's edge sees only a sliver of it. If the slopes matter more than the times of their
        events, they are measured further `inward`.
        """
        shots, node = self.shots, self.nodes[cell]
        for _ in range(INWARD_STEPS * inward):
            node = self.midpoints[self._near(node)].mean(axis=0)
        rows = self._near(node)
        traces, places = shots.conditioned(shots.data[rows], shots.pairs[rows]), self.midpoints[rows] - node
        host, band = backends.host(shots.backend), shots.layout.survey.band
        return local_slopes(host, band, traces, places, self.offsets[rows], self.slowness(cell))
