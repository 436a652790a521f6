"""The nearest recorded trace to every midpoint and offset vector of a tile, as a table that a device can look up.

A prediction over an area borrows thousands of traces for each that it makes, and a search tree would take longer than
moving them. Source and receiver may change places.
"""

from typing import Any

import numpy as np
from scipy import ndimage

from gpuime.backends import Array, Backend
from gpuime.predict.areal.nearest import AZIMUTH_WEIGHT, OFFSET_WEIGHT

SECTORS = 4  # of azimuth, over half a turn
SHIFT = 0.31  # of a cell: regular surveys then have no midpoint on an edge, where rounding would choose


class NearestTable:
    """Over cells of midpoint, offset and sector of azimuth."""

    def __init__(self, recorded: np.ndarray, step: float) -> None:
        """`recorded` is (traces, 4): midpoints and offset vectors. The cells are `step` wide."""
        recorded, self.step = recorded.astype(np.float32), step
        self.origin = ((np.floor(recorded[:, :2].min(axis=0) / step) - 1 - SHIFT) * step).tolist()
        self.shape: tuple[int, ...] = (1 << 30,) * 3
        *places, sectors = self._places(np, recorded)
        cells = np.floor(places).astype(int)
        self.shape = tuple((cells.max(axis=1) + 2).tolist())
        metres = step * np.array([1, 1, OFFSET_WEIGHT])
        order = np.argsort(-np.linalg.norm((places - cells - 0.5).T * metres, axis=1), kind="stable")
        arcs = AZIMUTH_WEIGHT * (np.arange(self.shape[2]) + 0.5) * step
        best, table = np.full((SECTORS, *self.shape), np.inf, np.float32), np.zeros((SECTORS, *self.shape), np.int32)
        for sector in np.unique(sectors):
            rows, own = np.full(self.shape, -1, np.int32), order[sectors[order] == sector]
            rows[tuple(cells[:, own])] = own  # the most central comes last, and stays
            distances, nearest = ndimage.distance_transform_edt(rows < 0, metres, return_indices=True)
            found, squares = rows[tuple(nearest)], (distances**2).astype(np.float32)
            for wanted in range(SECTORS):
                turned = squares + ((arcs * np.sin(np.pi * (wanted - sector) / SECTORS)) ** 2).astype(np.float32)
                table[wanted] = np.where(turned < best[wanted], found, table[wanted])
                np.minimum(best[wanted], turned, out=best[wanted])
        used = np.bincount(table.ravel(), minlength=len(recorded)) > 0
        self.rows = np.flatnonzero(used)  # the traces that are ever nearest; the table counts among them
        self._table = (np.cumsum(used, dtype=np.int32) - 1)[table].ravel()
        self.bytes = self._table.nbytes

    def _places(self, xp: Any, wanted: Array) -> list[Array]:
        """In cells of midpoint and offset, and the sector."""
        x, y, along, across = (wanted[:, column] for column in range(4))
        lengths = (x - self.origin[0], y - self.origin[1], xp.sqrt(along * along + across * across))
        cosine, sine = along * along - across * across, 2 * along * across  # of twice the azimuth
        sectors = xp.where(xp.abs(cosine) > xp.abs(sine), 2 * (cosine < 0), 1 + 2 * (sine < 0))
        scale = np.float32(1 / self.step)
        return [*(xp.clip(each * scale, 0, size - 1) for each, size in zip(lengths, self.shape, strict=True)), sectors]

    def __call__(self, backend: Backend, wanted: Array) -> Array:
        """For each of `wanted` (n, 4), a place in `rows`."""
        *places, index = self._places(backend.xp, wanted)
        for place, size in zip(places, self.shape, strict=True):
            index = index * size + place.astype(np.int32)
        return backend.xp.take(backend.constant(self._table), index)
