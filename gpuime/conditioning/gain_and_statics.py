"""What processing and the near surface did to the data, taken out for a prediction and put back on it.

A product of events is right only for true relative amplitudes on traces that line up. The data itself is not changed.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gpuime.backends import Array
from gpuime.backends.terms import term
from gpuime.conditioning.statics import Statics
from gpuime.conditioning.swell import Swell
from gpuime.signal.batch import Batch, Geometry, Tables, single
from gpuime.signal.spectrum import Band

EARLIEST_PERIODS = 1.5  # before this a gain is held constant: at time zero it has no inverse


def time_gain(band: Band, power: float) -> np.ndarray:
    """t^power, as 1 in the middle of the record."""
    return single((np.maximum(band.times, EARLIEST_PERIODS * band.period) / (band.duration / 2)) ** power)


@dataclass(frozen=True)
class Conditioning:
    """What is to be taken out. None stands for nothing."""

    gain: np.ndarray | None = None  # against time
    statics: Statics | Swell | None = None
    mute: np.ndarray | None = None  # against time: keeps a section's direct wave out, and is not put back

    def tables(self, geometry: Geometry) -> Tables:
        """Those that the statics need."""
        return self.statics.tables(geometry) if self.statics else {}

    def removed(self, batch: Batch) -> tuple[Batch, Callable[[Array], Array]]:
        """The conditioned batch, and the function that puts all back on models (count, M, X, T)."""
        backend, loaded, statics = batch.backend, batch.loaded, self.statics
        if self.mute is not None:
            loaded = (term(loaded) * backend.constant(self.mute)).on(backend)
        if self.gain is not None:
            loaded = (term(loaded) / backend.constant(self.gain)).on(backend)
        if statics:
            measured = statics.measure(batch)
            loaded = statics.applied(backend, loaded, measured, -1)

        def put_back(models: Array) -> Array:
            if statics:
                own = measured[: batch.count]
                shifted = [statics.applied(backend, models[:, m], own, 1) for m in range(models.shape[1])]
                models = backend.xp.stack(shifted, axis=1) if shifted[1:] else shifted[0][:, None]
            return models if self.gain is None else (term(models) * backend.constant(self.gain)).on(backend)

        return replace(batch, loaded=loaded), put_back
