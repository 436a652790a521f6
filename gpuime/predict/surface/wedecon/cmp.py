"""WEDecon on CMP gathers, plane wave by plane wave."""

from functools import partial

from gpuime.backends import Array
from gpuime.predict.surface.layered_image import LayeredImagePlan
from gpuime.predict.surface.wedecon.limits import image_limits
from gpuime.predict.survey import Survey
from gpuime.recipe.predictors import WedeconParameters
from gpuime.signal.batch import Batch


class WedeconPlan(LayeredImagePlan):
    """The image is free from just above the sea floor to twice its depth, unless the user limits it."""

    def __init__(self, parameters: WedeconParameters, survey: Survey) -> None:
        super().__init__(
            parameters, survey, partial(image_limits, parameters), parameters.iterations, parameters.sparse
        )
        self.chosen |= self.water.chosen | {"image (m)": self.span}

    def predict(self, batch: Batch) -> Array:
        return self.both_sides(batch, "both")
