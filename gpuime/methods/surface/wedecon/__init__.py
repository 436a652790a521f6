"""Wave-equation deconvolution: gapped deconvolution whose operator is an image r in depth.

With E(z) the extrapolation from the surface to depth z, the image is the one that minimises |P - M|^2, where

    M = -sum over z of E(z) r(z) E(z) P.

Source: the article on wave-equation deconvolution, after Poole (2019). See docs/references.md.
"""

from dataclasses import dataclass
from typing import ClassVar

from gpuime.methods.areal.layout import Layout
from gpuime.methods.areal.shots import Loader
from gpuime.methods.base import Method, Plan, ShotPlan
from gpuime.methods.surface.wedecon.cmp import WedeconPlan
from gpuime.methods.surface.wedecon.parameters import WedeconParameters
from gpuime.methods.surface.wedecon.shot import WedeconShotPlan
from gpuime.signal.rate import FINE_CYCLES
from gpuime.survey.sample import Survey


@dataclass(frozen=True, kw_only=True)
class Wedecon(WedeconParameters, Method):
    """Multiples of the water bottom and of shallow reflectors, from the image that predicts them best."""

    name: ClassVar[str] = "wedecon"
    _cycles: ClassVar[float] = FINE_CYCLES

    def _plan(self, survey: Survey) -> Plan:
        return WedeconPlan(self, survey)

    def _shot_plan(self, layout: Layout, load: Loader) -> ShotPlan:
        return WedeconShotPlan(self, layout, load)
