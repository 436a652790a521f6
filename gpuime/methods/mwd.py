"""Model-based water-layer demultiple: the data, sent once more through the water."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np

from gpuime.backends import Array
from gpuime.core.options import option
from gpuime.methods.base import SHOT_HELP, Method, Plan
from gpuime.methods.layered_image import LayeredImagePlan
from gpuime.methods.shot import imaging
from gpuime.methods.shot.survey import Prediction, Shots
from gpuime.methods.survey import Survey
from gpuime.methods.water import DEPTH_HELP, VELOCITY_HELP, WaterLayer, unmuted
from gpuime.signal.batch import Batch, Geometry, Tables, ramp, single

STEPS = 12


@dataclass(frozen=True, kw_only=True)
class Mwd(Method):
    """Water-layer multiples and peg-legs from the water depth alone. For shallow water, where SRME lacks offsets."""

    name: ClassVar[str] = "mwd"
    water_depth: float | None = option(None, DEPTH_HELP)
    water_velocity: float | None = option(None, VELOCITY_HELP, least=300)
    side: Literal["both", "source", "receiver"] = option("both", "Where the extra trip through the water is made.")
    domain: Literal["cmp", "shot"] = option("cmp", SHOT_HELP)

    def _plan(self, survey: Survey) -> Plan:
        return _Plan(self, survey)

    def _predict_shots(self, shots: Shots) -> Prediction:
        return imaging.mwd(replace(shots, survey=unmuted(shots.survey)), self)


def _around(depths: np.ndarray, wavelength: float) -> tuple[np.ndarray, np.ndarray]:
    half = np.minimum(0.2 * wavelength, 0.3 * depths)
    return depths - half, depths + 0.3 * wavelength


class _Plan(LayeredImagePlan):
    """The depth gives the delay. The sea floor's coefficient is fitted, for past the critical angle it is complex."""

    def __init__(self, method: Mwd, survey: Survey) -> None:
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
