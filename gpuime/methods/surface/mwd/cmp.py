"""MWD on CMP gathers, plane wave by plane wave."""

import numpy as np

from gpuime.backends import Array
from gpuime.methods.surface.layered_image import LayeredImagePlan
from gpuime.methods.surface.mwd.parameters import Parameters
from gpuime.signal.batch import Batch, Geometry, Tables, ramp, single
from gpuime.survey.sample import Survey
from gpuime.survey.water import WaterLayer

STEPS = 12


def _around(depths: np.ndarray, wavelength: float) -> tuple[np.ndarray, np.ndarray]:
    half = np.minimum(0.2 * wavelength, 0.3 * depths)
    return depths - half, depths + 0.3 * wavelength


class MwdPlan(LayeredImagePlan):
    """The depth gives the delay. The sea floor's coefficient is fitted, for past the critical angle it is complex."""

    def __init__(self, method: Parameters, survey: Survey) -> None:
        super().__init__(survey, WaterLayer(survey, method.water_depth, method.water_velocity), _around, STEPS)
        self.side, self.intercepts = (
            method.side,
            single(np.arange(self.waves.samples) * self.waves.dt / self.band.period),
        )
        self.chosen |= self.water.chosen

    def tables(self, geometry: Geometry) -> Tables:
        bottom = 2 * self.water.depths(geometry)[:, None, None] * self.cosines / self.wavelength
        return super().tables(geometry) | {"bottom": single(bottom)}

    def predict(self, batch: Batch) -> Array:
        """The source side starts from what the receiver side leaves, less the sea floor's own primary."""
        backend, (spectra, layer) = batch.backend, self.fitted(batch)
        models = [] if self.side == "source" else [spectra * layer]
        if self.side != "receiver":
            below = self.waves.to_time(backend, spectra - models[0] if models else spectra)
            below = below * ramp(backend.constant(self.intercepts) - batch.tables["bottom"] - 0.7, backend.xp)
            models.append(self.waves.to_frequency(backend, below) * layer)
        return backend.xp.stack([self.restored(batch, model) for model in models], axis=1)
