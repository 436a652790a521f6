"""Surface-related multiple elimination. With P the data, P0 its primaries and A the inverse of the source,

    M = A P0 P,    P0 = P - M.

Source: the article on wave-equation deconvolution, after Berkhout and Verschuur. See docs/references.md.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal

from gpuime.core.errors import require
from gpuime.core.options import option
from gpuime.methods.areal.layout import Layout
from gpuime.methods.areal.shots import Loader
from gpuime.methods.base import SHOT_HELP, Method, Plan, ShotPlan
from gpuime.methods.surface.sea_surface import sea_surface
from gpuime.methods.surface.srme.area import SrmeAreaPlan
from gpuime.methods.surface.srme.cmp import SrmePlan
from gpuime.methods.surface.srme.plain import PlainPlan
from gpuime.methods.surface.srme.shot import SrmeShotPlan
from gpuime.signal.rate import CYCLES
from gpuime.survey.first_breaks import unmuted
from gpuime.survey.sample import Survey


@dataclass(frozen=True, kw_only=True)
class Srme(Method):
    """Every surface multiple, from the data convolved with its own primaries. Needs near offsets, or deep water."""

    name: ClassVar[str] = "srme"
    _cycles: ClassVar[float] = CYCLES
    iterations: int = option(
        3, "Each refines the traces that were not recorded; or, by shot in 3D, one more order.", most=20
    )
    domain: Literal["cmp", "shot"] = option("cmp", SHOT_HELP)
    aperture: float | None = option(
        None, "Shot domain, 3D: bounces count this far from a trace's source-receiver line, m. Default: by the dips."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.aperture is None or self.domain == "shot", "--aperture needs --domain shot.")

    def _plan(self, survey: Survey) -> Plan:
        if "signature" not in survey.dropped and sea_surface(unmuted(survey)).value.found:
            return SrmePlan(survey, self.iterations)
        plan = PlainPlan(unmuted(survey))
        plan.chosen |= {"refinements kept": "none", "refinements dropped": "signature"}
        return plan

    def _shot_plan(self, layout: Layout, load: Loader) -> ShotPlan:
        if layout.is_line:
            return SrmeShotPlan(layout, load)
        require(
            not layout.on_the_sea_floor,
            "srme needs sources and receivers at the surface, but the headers (gelev) put the receivers on the sea "
            "floor. Use updown, or mwd or wedecon with --side source.",
        )
        return SrmeAreaPlan(layout, load, self.aperture, self.iterations)
