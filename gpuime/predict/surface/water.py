"""The depth of the water under any gather, from a recipe's water layer and the headers."""

from typing import Any

import numpy as np

from gpuime.recipe.quantities import Water
from gpuime.signal.batch import Geometry


def water_depths(traces: np.ndarray) -> np.ndarray:
    """Of TRACE records, m: at the source, or else at the receiver; 0 where the headers give neither."""
    return np.where(traces["water_depth"] > 0, traces["water_depth"], np.maximum(traces["receiver_water_depth"], 0))


class WaterLayer:
    """Depths are in metres, and the velocity in m/s."""

    def __init__(self, water: Water) -> None:
        self.velocity, self.origin, self.sure = water.velocity, water.depths_origin, water.sure
        self.from_headers, self._depths = water.depths_origin == "headers", water.depths.horizons
        self.echoes = water.echoes if water.depths_origin == "estimated" else None
        stated = water.header_range if self.from_headers else None
        # The least and the greatest that are known. Headers outside the sample may give others.
        self.range = np.array(stated or (water.depths.values.min(), water.depths.values.max()))

    @property
    def chosen(self) -> dict[str, Any]:
        """Its entries under `chosen` in the run record. A depth that only stands for the top of an image has none."""
        if self.origin == "image":
            return {}
        span = " to ".join(dict.fromkeys(f"{depth:.0f}" for depth in self.range))
        origin = "from the headers" if self.from_headers else self.origin
        return {"water depth (m)": f"{span}, {origin}", "water velocity (m/s)": round(self.velocity)}

    def at(self, keys: np.ndarray) -> np.ndarray:
        """The water depth at those keys in metres, with no regard to the headers."""
        return self._depths.at(keys)[:, 0]

    def under_traces(self, traces: np.ndarray) -> np.ndarray:
        """The water depth under each trace of a stack, m."""
        depths = self.at(traces.ravel()).reshape(traces.shape)
        stated = water_depths(traces)
        return np.where(self.from_headers & (stated > 0), stated, depths)

    def depths(self, geometry: Geometry) -> np.ndarray:
        """Under each gather of a batch, m."""
        depths = self.at(geometry.keys[: geometry.count])
        for g, traces in enumerate(geometry.traces[: geometry.count] if self.from_headers else ()):
            known = traces[traces["live"] & (water_depths(traces) > 0)]
            if len(known):  # the header gives the depth at the source, so the nearest trace is the best guide
                depths[g] = water_depths(known)[np.abs(known["offsets"]).argmin()]
        return depths
