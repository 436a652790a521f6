"""Wave-equation deconvolution (Poole, 2019): gapped deconvolution whose operator is an image in depth."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpuime.backends import Array
from gpuime.core.options import option
from gpuime.methods.base import Method, Plan
from gpuime.methods.layered_image import LayeredImagePlan
from gpuime.methods.survey import Survey
from gpuime.methods.water import DEPTH_HELP, VELOCITY_HELP, WaterLayer
from gpuime.signal.batch import Batch


@dataclass(frozen=True, kw_only=True)
class Wedecon(Method):
    """Multiples of the water bottom and of shallow reflectors, from the image that predicts them best."""

    name: ClassVar[str] = "wedecon"
    water_depth: float | None = option(None, DEPTH_HELP)
    water_velocity: float | None = option(None, VELOCITY_HELP, least=300)
    min_depth: float | None = option(None, "The image is zero above this, m. Default: just above the water bottom.")
    max_depth: float | None = option(None, "Bottom of the image, m. Default: twice the water depth, and a little.")
    iterations: int = option(30, "Steps of conjugate gradients.", most=1000)
    sparse: bool = option(False, "Favour an image of few, sharp reflectors.")

    def _plan(self, survey: Survey) -> Plan:
        return _Plan(self, survey)

    def _limits(self, depths: np.ndarray, wavelength: float) -> tuple[np.ndarray, np.ndarray]:
        top, bottom = np.maximum(depths - 0.2 * wavelength, 0.7 * depths), 2 * depths + 2 * wavelength
        return 0 * top + (self.min_depth or top), 0 * bottom + (self.max_depth or bottom)


class _Plan(LayeredImagePlan):
    def __init__(self, method: Wedecon, survey: Survey) -> None:
        water = WaterLayer(survey, method.water_depth or method.min_depth, method.water_velocity)
        super().__init__(survey, water, method._limits, method.iterations, method.sparse)
        self.chosen |= ({} if method.min_depth and not method.water_depth else water.chosen) | {"image (m)": self.span}

    def predict(self, batch: Batch) -> Array:
        spectra, operators = self.fitted(batch)
        return self.restored(batch, spectra * operators)[:, None]
