"""MWD on CMP gathers, plane wave by plane wave."""

import numpy as np

from gpuime.backends import Array
from gpuime.predict.surface.layered_image import LayeredImagePlan
from gpuime.predict.survey import Survey
from gpuime.recipe.predictors import MwdParameters
from gpuime.signal.batch import Batch

STEPS = 12  # of conjugate gradients: the image has few unknowns
ABOVE, BELOW = 0.2, 0.3  # wavelengths about the sea floor in which the image is free: room for its phase, and an error
MOST_ABOVE = 0.3  # of the depth, in very shallow water


def _about_the_floor(depths: np.ndarray, wavelength: float) -> tuple[np.ndarray, np.ndarray]:
    half = np.minimum(ABOVE * wavelength, MOST_ABOVE * depths)
    return depths - half, depths + BELOW * wavelength


class MwdPlan(LayeredImagePlan):
    """The depth gives the delay. The sea floor's coefficient is fitted, for past the critical angle it is complex."""

    def __init__(self, parameters: MwdParameters, survey: Survey) -> None:
        super().__init__(parameters, survey, _about_the_floor, STEPS)
        self.side, self.model_count = parameters.side, 2 if parameters.side == "both" else 1
        self.chosen |= self.water.chosen

    def predict(self, batch: Batch) -> Array:
        return self.both_sides(batch, self.side)
