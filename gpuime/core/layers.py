"""A flat-layered earth."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpuime.core.errors import require
from gpuime.core.reading import Reading

OVERBURDEN_HELP = "A table of the water and the layers above a log. Its last row reaches down to the log."
LEAST_TIME = 1e-6  # s: a layer that a shift leaves thinner, as above time zero, is dropped


@dataclass(frozen=True, eq=False)
class Layers:
    """Thickness (m), velocity (m/s), density (any unit) and Q of each layer. The last is a half-space."""

    thickness: np.ndarray
    velocity: np.ndarray
    density: np.ndarray
    q: np.ndarray  # infinite where nothing is absorbed
    _reading: Reading = field(default_factory=Reading)
    _known_from: float = 0.0  # the depth at which a log begins: what lies above is made up
    _depths: dict[str, np.ndarray] = field(default_factory=dict)  # of a log: rows of another kind of depth, and ours
    _shear: np.ndarray | None = None  # m/s, if its table has that column. Only elastic modelling reads it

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

    @property
    def known_times(self) -> tuple[float, float]:
        """Two-way, to the top of a log or the first interface, and to the last interface."""
        top = np.interp(self._known_from, np.r_[0, np.cumsum(self.thickness)[:-1]], np.r_[0, self.times])
        return float(top if self._known_from else self.times[0]), float(self.times[-1])

    def depths_of(self, depths: np.ndarray, kind: str) -> np.ndarray:
        """Under the top of these layers, from a log's depths of that kind: see `Checkshots.kind`."""
        if kind not in self._depths:
            return depths
        theirs, ours = self._depths[kind].T
        return depths + np.interp(depths, theirs, ours - theirs)

    def measured_depths(self, times: np.ndarray) -> np.ndarray:
        """At some two-way times, as a log has them."""
        depths = np.interp(times, np.r_[0, self.times], np.r_[0, np.cumsum(self.thickness)[:-1]])
        theirs, ours = self._depths.get("md", np.zeros((1, 2))).T
        return depths + np.interp(depths, ours, theirs - ours)

    def retimed(self, old: np.ndarray, new: np.ndarray, thicken: bool = False) -> "Layers":
        """With the two-way times `old` moved to `new`: linearly between, and as a whole past the last.

        The velocities change, as a sonic's drift asks, or with `thicken` the thicknesses. Impedances are kept. The
        layer above the first of those times takes up its whole shift, if it can.
        """
        tops = np.r_[0, self.times]
        above = tops[tops < min(old[0], new[0]) - LEAST_TIME][-1:]
        old, new = np.r_[above, old], np.r_[above, new]
        moved = np.maximum(tops + np.interp(tops, old, new - old), 0)
        longer, kept = np.r_[np.diff(moved) / np.diff(tops), 1], np.r_[np.diff(moved) > LEAST_TIME, True]
        longer[-1] = longer[kept][-2]
        thicker, slower = (longer[kept], 1) if thicken else (1, longer[kept])
        return replace(
            self,
            thickness=self.thickness[kept] * thicker,
            velocity=self.velocity[kept] / slower,
            density=self.density[kept] * slower,
            q=self.q[kept],
            _known_from=max(self._known_from - self.thickness[~kept].sum(), 0),
        )

    def down_to(self, time: float) -> "Layers":
        """Without the interfaces below that two-way time."""
        count = max(int(np.searchsorted(self.times, time)) + 1, 2)
        return Layers(self.thickness[:count], self.velocity[:count], self.density[:count], self.q[:count])

    def under(self, overburden: "Layers") -> "Layers":
        """With those layers in place of its own top. Their last reaches down to where these are known."""
        above = overburden.thickness.sum()
        start, bottoms = max(above, self._known_from), np.cumsum(self.thickness)
        require(start < bottoms[-1], f"--overburden is {above:g} m thick, and so hides all the layers.")
        first = int(np.searchsorted(bottoms, start + 1e-6))
        upper, lower = (np.c_[each.thickness, each.velocity, each.density, each.q] for each in (overburden, self))
        upper[-1, 0], lower[first, 0] = start - above, bottoms[first] - start
        for rows in (upper, lower):  # either may be in g/cm3 or in kg/m3
            rows[:, 2] *= 1000 if np.median(rows[:, 2]) < 100 else 1
        self._reading.doubts += overburden._reading.doubts
        self._reading.guesses += [f"in the overburden, {guess}" for guess in overburden._reading.guesses]
        return Layers(*np.r_[upper[upper[:, 0] > 0], lower[first:]].T, _reading=self._reading)  # type: ignore[misc]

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
