"""Feedback prediction of internal multiples, generator by generator. At each frequency, but for the source's wavelet,

    M = -P_below conj(P_generator) P_below.

Source: the paper on feedback IME in the CMP domain, after Berkhout and Verschuur. See docs/references.md.
"""

from dataclasses import dataclass
from typing import ClassVar

from gpuime.core.errors import require
from gpuime.methods.areal.layout import Layout
from gpuime.methods.areal.shots import Loader
from gpuime.methods.base import Method, Plan, ShotPlan
from gpuime.methods.internal.feedback.cmp import FeedbackPlan
from gpuime.methods.internal.feedback.layers import FeedbackStackPlan, SteppedPlan
from gpuime.methods.internal.feedback.parameters import FeedbackParameters
from gpuime.methods.internal.feedback.shot import FeedbackShotPlan
from gpuime.methods.internal.iss.cmp import EliminationPlan
from gpuime.methods.internal.iss.dipping import DippingPlan
from gpuime.signal.rate import FINE_CYCLES
from gpuime.survey.sample import Survey


@dataclass(frozen=True, kw_only=True)
class Feedback(FeedbackParameters, Method):
    """Internal multiples layer by layer from the top, or those of the generators that you name."""

    name: ClassVar[str] = "feedback"
    _cycles: ClassVar[float] = FINE_CYCLES

    def _plan(self, survey: Survey) -> Plan:
        if self._steps_through_time:
            return SteppedPlan(self, survey)
        if not survey.why_no_moveout:
            return FeedbackPlan(self, survey)
        return FeedbackStackPlan(self, survey)

    def _shot_plan(self, layout: Layout, load: Loader) -> ShotPlan:
        if layout.is_line:
            return FeedbackShotPlan(self, layout)
        require(
            self._steps_through_time and self.form == "surface",
            "On a 3D survey, feedback with --domain shot finds its own layers. Drop the options for generators.",
        )
        return DippingPlan(layout, load, lambda survey: EliminationPlan(survey, None, None))
