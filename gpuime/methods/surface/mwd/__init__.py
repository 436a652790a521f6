"""Model-based water-layer demultiple: the data P, sent once more through water of depth h.

    M = -r(angle) exp(-2 i kz h) P

Source: the article on wave-equation deconvolution, after Wiggins and Wang. See docs/references.md.
"""

from dataclasses import dataclass
from typing import ClassVar

from gpuime.methods.areal.layout import Layout
from gpuime.methods.areal.shots import Loader
from gpuime.methods.base import Method, Plan, ShotPlan
from gpuime.methods.surface.mwd.cmp import MwdPlan
from gpuime.methods.surface.mwd.parameters import MwdParameters
from gpuime.methods.surface.mwd.shot import MwdShotPlan
from gpuime.methods.surface.mwd.stack import MwdStackPlan
from gpuime.signal.rate import FINE_CYCLES
from gpuime.survey.sample import Survey


@dataclass(frozen=True, kw_only=True)
class Mwd(MwdParameters, Method):
    """Water-layer multiples and peg-legs from the water depth alone. For shallow water, where SRME lacks offsets."""

    name: ClassVar[str] = "mwd"
    _cycles: ClassVar[float] = FINE_CYCLES

    def _plan(self, survey: Survey) -> Plan:
        return (MwdStackPlan if survey.extent.stacked else MwdPlan)(self, survey)

    def _shot_plan(self, layout: Layout, load: Loader) -> ShotPlan:
        return MwdShotPlan(self, layout, load)
