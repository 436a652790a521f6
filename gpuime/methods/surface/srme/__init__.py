"""Surface-related multiple elimination (Verschuur, Berkhout and Wapenaar, 1992)."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from gpuime.core.options import option
from gpuime.methods.areal.layout import Layout
from gpuime.methods.areal.shots import Loader
from gpuime.methods.base import SHOT_HELP, Method, Plan, ShotPlan
from gpuime.methods.surface.sea_surface import sea_surface
from gpuime.methods.surface.srme.cmp import SrmePlan
from gpuime.methods.surface.srme.plain import PlainPlan
from gpuime.methods.surface.srme.shot import SrmeShotPlan
from gpuime.survey.first_breaks import unmuted
from gpuime.survey.sample import Survey


@dataclass(frozen=True, kw_only=True)
class Srme(Method):
    """Every surface multiple, from the data convolved with its own primaries. Needs near offsets, or deep water."""

    name: ClassVar[str] = "srme"
    iterations: int = option(3, "Per CMP: each refines the traces that were not recorded.", most=20)
    domain: Literal["cmp", "shot"] = option("cmp", SHOT_HELP)

    def _plan(self, survey: Survey) -> Plan:
        if "signature" not in survey.dropped and sea_surface(unmuted(survey)).value.found:
            return SrmePlan(survey, self.iterations)
        plan = PlainPlan(unmuted(survey))
        plan.chosen |= {"refinements kept": "none", "refinements dropped": "signature"}
        return plan

    def _shot_plan(self, layout: Layout, load: Loader) -> ShotPlan:
        return SrmeShotPlan(layout, load)
