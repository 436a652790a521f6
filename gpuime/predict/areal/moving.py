"""Traces over an area, moved to other midpoints and offsets along the local slopes."""

from dataclasses import dataclass

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.signal.batch import single
from gpuime.signal.spectrum import Band


def midpoints_and_offsets(pairs: np.ndarray) -> np.ndarray:
    """(traces, 4), from (traces, source and receiver, x and y)."""
    return np.c_[pairs.mean(axis=1), pairs[:, 1] - pairs[:, 0]]


def earth(band: Band, slopes: np.ndarray, slowness: np.ndarray) -> np.ndarray:
    """As `move_traces` takes it, from slopes (2, times) in s/m and the squared slowness in samples."""
    return single(np.r_[np.broadcast_to(slopes / band.dt, (2, len(slowness))), slowness[None]])


@dataclass(frozen=True)
class Mover:
    """The tables of `move_traces`, for offsets that are `spacing` apart."""

    spacing: float
    stride: float
    apexes: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, slowness: np.ndarray, spacing: float, farthest: float, stride: float = 1.0) -> "Mover":
        """With weights of 1. `slowness` is the squared one in samples of the input, at each time of the output."""
        offsets, times = np.arange(int(farthest / spacing) + 2)[:, None] * spacing, np.arange(len(slowness)) * stride
        arrivals = times**2 + offsets**2 * slowness
        earliest_below = np.minimum.accumulate(arrivals[:, ::-1], axis=1)[:, ::-1]  # where they cross, the deepest wins
        apexes = np.array([np.searchsorted(row, times**2, side="right") - 1 for row in earliest_below])
        return cls(spacing, stride, np.maximum(apexes, 0).astype(np.int32), np.ones(apexes.shape, np.float32))

    @property
    def offsets(self) -> np.ndarray:
        """The offset of each row of its tables, m."""
        return np.arange(len(self.apexes)) * self.spacing

    def __call__(
        self,
        backend: Backend,
        traces: Array,
        recorded: Array,
        wanted: Array,
        rows: Array,
        cells: Array,
        earths: Array,
        azimuthal: bool = True,
    ) -> Array:
        """The traces `rows`, each over its cell of `earths`. All are arrays of the back end."""
        xp = backend.xp
        lengths = xp.sqrt(wanted[:, 2] * wanted[:, 2] + wanted[:, 3] * wanted[:, 3])
        classes = xp.minimum(lengths * np.float32(1 / self.spacing) + 0.5, len(self.apexes) - 1).astype(np.int32)
        tables = (backend.constant(self.apexes), backend.constant(self.weights), self.stride, azimuthal)
        return backend.move_traces(traces, recorded, wanted, xp.stack([rows, cells, classes], axis=1), earths, *tables)
