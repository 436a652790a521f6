"""Inverse-scattering-series prediction of internal multiples. With b1 the data in pseudo-depth z, and e the gap,

    b3(k) = sum over z1, z2 < z1 - e, z3 > z2 + e of  b1(z1) b1(z2) b1(z3) exp(i k (z1 - z2 + z3)).

Source: Lira and others (2009), after Araujo and Weglein. See docs/references.md.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal

from gpuime.core.errors import require
from gpuime.core.options import option
from gpuime.methods.areal.layout import Layout
from gpuime.methods.areal.shots import Loader
from gpuime.methods.base import Method, Plan, ShotPlan
from gpuime.methods.internal.domains import DOMAIN_HELP
from gpuime.methods.internal.gap import GAP_HELP, settled_gap
from gpuime.methods.internal.iss.cmp import AttenuationPlan, EliminationPlan
from gpuime.methods.internal.iss.dipping import DippingPlan
from gpuime.methods.internal.iss.shot import IssShotPlan
from gpuime.signal.rate import CYCLES
from gpuime.survey.sample import Survey


@dataclass(frozen=True, kw_only=True)
class Iss(Method):
    """Internal multiples from every deep-shallow-deep triple of events. Needs no velocities and no picks."""

    name: ClassVar[str] = "iss"
    _cycles: ClassVar[float] = CYCLES
    domain: Literal["plane-wave", "pseudo-depth", "trace", "shot"] | None = option(
        None, f"Where events are combined; shot is for dips, in 2D or 3D. {DOMAIN_HELP}"
    )
    gap: float | None = option(None, GAP_HELP)
    eliminate: bool = option(False, "Correct for transmission, so that multiples come out at true amplitude.")

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            not self.eliminate or self.domain != "pseudo-depth",
            "--eliminate needs --domain plane-wave or trace, or shot on a 3D survey.",
        )

    def _plan(self, survey: Survey) -> Plan:
        return (EliminationPlan if self.eliminate else AttenuationPlan)(survey, self.domain, self.gap)

    def _shot_plan(self, layout: Layout, load: Loader) -> ShotPlan:
        if layout.is_line:
            require(not self.eliminate, "On a 2D line, --eliminate needs --domain plane-wave or trace.")
            return IssShotPlan(layout, settled_gap(self.gap, layout.survey.band))
        flat = EliminationPlan if self.eliminate else AttenuationPlan
        return DippingPlan(layout, load, lambda survey: flat(survey, None, self.gap))
