"""Wave-equation deconvolution (Poole, 2019): gapped deconvolution whose operator is an image in depth."""

from dataclasses import dataclass, replace
from typing import ClassVar

from gpuime.methods.base import Method, Plan
from gpuime.methods.surface.wedecon import shot
from gpuime.methods.surface.wedecon.cmp import WedeconPlan
from gpuime.methods.surface.wedecon.parameters import Parameters
from gpuime.survey.first_breaks import unmuted
from gpuime.survey.sample import Survey
from gpuime.survey.shots import Prediction, Shots


@dataclass(frozen=True, kw_only=True)
class Wedecon(Parameters, Method):
    """Multiples of the water bottom and of shallow reflectors, from the image that predicts them best."""

    name: ClassVar[str] = "wedecon"

    def _plan(self, survey: Survey) -> Plan:
        return WedeconPlan(self, survey)

    def _predict_shots(self, shots: Shots) -> Prediction:
        return shot.predict(replace(shots, survey=unmuted(shots.survey)).ungained(None), self)
