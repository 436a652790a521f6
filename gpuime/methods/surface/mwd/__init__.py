"""Model-based water-layer demultiple: the data, sent once more through the water."""

from dataclasses import dataclass, replace
from typing import ClassVar

from gpuime.methods.base import Method, Plan
from gpuime.methods.surface.mwd import shot
from gpuime.methods.surface.mwd.cmp import MwdPlan
from gpuime.methods.surface.mwd.parameters import Parameters
from gpuime.methods.surface.mwd.stack import StackPlan
from gpuime.survey.first_breaks import unmuted
from gpuime.survey.sample import Survey
from gpuime.survey.shots import Prediction, Shots


@dataclass(frozen=True, kw_only=True)
class Mwd(Parameters, Method):
    """Water-layer multiples and peg-legs from the water depth alone. For shallow water, where SRME lacks offsets."""

    name: ClassVar[str] = "mwd"

    def _plan(self, survey: Survey) -> Plan:
        return (StackPlan if survey.extent.stacked else MwdPlan)(self, survey)

    def _predict_shots(self, shots: Shots) -> Prediction:
        return shot.predict(replace(shots, survey=unmuted(shots.survey)).ungained(None), self)
