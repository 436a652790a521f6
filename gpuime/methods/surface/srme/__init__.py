"""Surface-related multiple elimination (Verschuur, Berkhout and Wapenaar, 1992)."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

from gpuime.core.options import option
from gpuime.methods.base import SHOT_HELP, Method, Plan
from gpuime.methods.surface.srme import shot
from gpuime.methods.surface.srme.cmp import SrmePlan
from gpuime.survey.first_breaks import unmuted
from gpuime.survey.sample import Survey
from gpuime.survey.shots import Prediction, Shots


@dataclass(frozen=True, kw_only=True)
class Srme(Method):
    """Every surface multiple, from the data convolved with its own primaries. Needs near offsets, or deep water."""

    name: ClassVar[str] = "srme"
    iterations: int = option(3, "Each refines the primaries that the next predicts with.", most=20)
    domain: Literal["cmp", "shot"] = option("cmp", SHOT_HELP)

    def _plan(self, survey: Survey) -> Plan:
        return SrmePlan(survey, self.iterations)

    def _predict_shots(self, shots: Shots) -> Prediction:
        return shot.predict(replace(shots, survey=unmuted(shots.survey)).ungained(None), self.iterations)
