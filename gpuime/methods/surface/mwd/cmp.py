"""MWD on CMP gathers, plane wave by plane wave."""

import numpy as np

from gpuime.backends import Array
from gpuime.methods.surface.layered_image import LayeredImagePlan
from gpuime.methods.surface.mwd.parameters import MwdParameters
from gpuime.signal.batch import Batch
from gpuime.survey.sample import Survey
from gpuime.survey.water import water_layer

STEPS = 12  # of conjugate gradients: the image has few unknowns
ABOVE, BELOW = 0.2, 0.3  # wavelengths about the sea floor in which the image is free: room for its phase, and an error
MOST_ABOVE = 0.3  # of the depth, in very shallow water


def _about_the_floor(depths: np.ndarray, wavelength: float) -> tuple[np.ndarray, np.ndarray]:
    half = np.minimum(ABOVE * wavelength, MOST_ABOVE * depths)
    return depths - half, depths + BELOW * wavelength


class MwdPlan(LayeredImagePlan):
    """The depth gives the delay. The sea floor's coefficient is fitted, for past the critical angle it is complex."""

    def __init__(self, method: MwdParameters, survey: Survey) -> None:
        super().__init__(
            survey, self.adopt(water_layer(survey, method.water_depth, method.water_velocity)), _about_the_floor, STEPS
        )
        self.side = method.side

    def predict(self, batch: Batch) -> Array:
        return self.both_sides(batch, self.side)
