"""A flat-layered acoustic earth."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuime.core.errors import require


@dataclass(frozen=True, eq=False)
class Layers:
    """Thickness (m), velocity (m/s), density (any unit) and Q of each layer. The last is a half-space."""

    thickness: np.ndarray
    velocity: np.ndarray
    density: np.ndarray
    q: np.ndarray  # infinite where nothing is absorbed

    @classmethod
    def from_rows(cls, rows: Any) -> "Layers":
        try:
            table = np.array(rows, float)
        except (TypeError, ValueError):
            table = np.zeros(0)
        require(
            table.ndim == 2 and len(table) >= 2 and table.shape[1] in (3, 4),
            "Layers need two or more rows of thickness, velocity, density and, if wanted, Q.",
        )
        table[-1, 0] = 0
        q = table[:, 3] if table.shape[1] == 4 else np.zeros(len(table))
        good = np.isfinite(table[:, :3]).all(axis=1) & (table[:, 1] >= 50) & (table[:, 2] > 0) & ~(q < 0)
        good[:-1] &= table[:-1, 0] > 0
        require(good.all(), f"Layer {good.argmin() + 1} needs a positive thickness (m), velocity (m/s), density and Q.")
        return cls(table[:, 0], table[:, 1], table[:, 2], np.where(q > 0, q, np.inf))

    @property
    def times(self) -> np.ndarray:
        """Vertical two-way time to each interface."""
        return np.cumsum(2 * self.thickness / self.velocity)[:-1]

    @property
    def rms_velocities(self) -> np.ndarray:
        return np.sqrt(np.cumsum(2 * self.thickness * self.velocity)[:-1] / self.times)

    def down_to(self, time: float) -> "Layers":
        """Without the interfaces below that two-way time."""
        count = max(int(np.searchsorted(self.times, time)) + 1, 2)
        return Layers(self.thickness[:count], self.velocity[:count], self.density[:count], self.q[:count])

    def blocked(self, time: float) -> "Layers":
        """Neighbours merged until each has about that two-way time. Travel time, mass and absorption are kept."""
        times = 2 * self.thickness / self.velocity
        first = np.unique(np.r_[0, 1, np.flatnonzero(np.diff((np.cumsum(times) - times) // time)) + 1, len(times) - 1])
        sums = [
            np.add.reduceat(v, first)[:-1]
            for v in (self.thickness, times, self.thickness * self.density, times / self.q)
        ]
        thickness, times, mass, loss = sums
        q = np.divide(times, loss, out=np.full(len(loss), np.inf), where=loss > 0)
        merged = (thickness, 2 * thickness / times, mass / thickness, q)
        last = (self.thickness, self.velocity, self.density, self.q)
        return Layers(*(np.r_[own, whole[-1]] for own, whole in zip(merged, last, strict=True)))
