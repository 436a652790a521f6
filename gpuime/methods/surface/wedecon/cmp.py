"""WEDecon on CMP gathers, plane wave by plane wave."""

from gpuime.backends import Array
from gpuime.methods.surface.layered_image import LayeredImagePlan
from gpuime.methods.surface.wedecon.parameters import WedeconParameters
from gpuime.signal.batch import Batch
from gpuime.survey.sample import Survey


class WedeconPlan(LayeredImagePlan):
    """The image is free from just above the sea floor to twice its depth, unless the user limits it."""

    def __init__(self, method: WedeconParameters, survey: Survey) -> None:
        water = self.adopt(method._water(survey))
        super().__init__(survey, water, method._limits, method.iterations, method.sparse)
        self.chosen["image (m)"] = self.span

    def predict(self, batch: Batch) -> Array:
        return self.both_sides(batch, "both")
