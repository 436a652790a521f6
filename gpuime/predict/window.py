"""The times between which a stage acts."""

import numpy as np

from gpuime.backends.terms import Term, term
from gpuime.predict.survey import Survey
from gpuime.recipe.survey import StageWindow
from gpuime.signal.batch import Batch, Geometry, Tables, keys_of, single


class Window:
    """Its edges follow the moveout of the primaries. It fades out within them, over a period."""

    def __init__(self, window: StageWindow, survey: Survey) -> None:
        self.band, self.by_trace = survey.band, survey.extent.stacked
        self.velocity = None if survey.is_flat else survey.velocity
        self.edges = {name: edge.horizons for name in ("below", "above") if (edge := getattr(window, name))}
        self._periods = single(self.band.times / self.band.period)

    def tables(self, geometry: Geometry) -> Tables:
        """The time of each edge on each trace, in periods."""
        band, keys, tables = self.band, keys_of(geometry, self.by_trace), {}
        squares = geometry.traces["offsets"][: geometry.count, :, None] ** 2
        for name, horizon in self.edges.items():
            times = horizon.at(keys)
            if self.velocity:
                samples = np.minimum(np.rint(times / band.dt), band.samples - 1).astype(int)
                slowness = np.take_along_axis(
                    self.velocity.squared_slowness(keys[:, 0], band.times)[:, None], samples, 2
                )
                times = np.sqrt(times**2 + squares * slowness)
            tables[f"window {name}"] = single(times / band.period)
        return tables

    def __call__(self, batch: Batch) -> Term:
        """(count, traces or 1, samples): 1 inside, and 0 outside."""
        periods, weights = term(batch.backend.constant(self._periods)), term(1.0)
        for name in self.edges:
            weights *= ((periods - batch.tables[f"window {name}"]) * (1 if name == "below" else -1)).ramp()
        return weights
