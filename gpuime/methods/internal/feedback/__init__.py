"""Feedback prediction of internal multiples, generator by generator (Jakubowicz, 1998; Berkhout and Verschuur)."""

from dataclasses import dataclass
from typing import ClassVar

from gpuime.methods.base import Method, Plan
from gpuime.methods.internal.feedback import shot
from gpuime.methods.internal.feedback.cmp import FeedbackPlan
from gpuime.methods.internal.feedback.parameters import Parameters
from gpuime.survey.sample import Survey
from gpuime.survey.shots import Prediction, Shots


@dataclass(frozen=True, kw_only=True)
class Feedback(Parameters, Method):
    """Internal multiples of a few strong generators, shallow to deep. The choice for noisy land data."""

    name: ClassVar[str] = "feedback"

    def _plan(self, survey: Survey) -> Plan:
        return FeedbackPlan(self, survey)

    def _predict_shots(self, shots: Shots) -> Prediction:
        return shot.predict(shots, self)
