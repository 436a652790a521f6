"""A quantity against depth at some places: a velocity model, or an image."""

from dataclasses import dataclass

import numpy as np

DEPTH_PER_TIME = 1000.0  # a file's "4 ms" is 4 m, as is the custom


@dataclass(frozen=True, eq=False)
class DepthTraces:
    xy: np.ndarray  # (traces, 2)
    dz: float
    values: np.ndarray  # (traces, depths), from depth zero

    def under(self, xy: np.ndarray) -> np.ndarray:
        """The nearest trace to each place."""
        from scipy.spatial import KDTree

        return self.values[KDTree(self.xy).query(xy)[1]]
