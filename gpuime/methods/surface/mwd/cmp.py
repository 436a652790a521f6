"""MWD on CMP gathers, plane wave by plane wave."""

import numpy as np

from gpuime.backends import Array
from gpuime.methods.surface.layered_image import LayeredImagePlan
from gpuime.methods.surface.mwd.parameters import Parameters
from gpuime.signal.batch import Batch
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
        self.side = method.side
        self.chosen |= self.water.chosen

    def predict(self, batch: Batch) -> Array:
        return self.both_sides(batch, self.side)
