"""The options of the inverse scattering series, and the estimates of its forms. See `predict/internal/iss`."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from gpuime.core.errors import require
from gpuime.core.estimate import Estimate, Findings
from gpuime.core.options import option
from gpuime.fit.estimates.cells import over_dips
from gpuime.fit.estimates.gain import OVER_DIPS
from gpuime.fit.estimates.response import with_the_response
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.estimates.shots import ShotSample
from gpuime.fit.methods.base import DOMAIN_HELP, GAP_HELP, Method
from gpuime.predict.internal.gap import settled_gap
from gpuime.predict.internal.iss import shot
from gpuime.predict.internal.iss.cmp import iss_plan
from gpuime.recipe.predictors import (
    IssLineParameters,
    IssParameters,
    Predictor,
)
from gpuime.signal.rate import CYCLES


@dataclass(frozen=True, kw_only=True)
class Iss(Method):
    """Internal multiples from every deep-shallow-deep triple of events. Needs no velocities and no picks."""

    name: ClassVar[str] = "iss"
    _needs_near_offsets: ClassVar[bool] = True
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

    def _estimate(self, survey: Sample) -> Estimate[Predictor]:
        return with_the_response(IssParameters, iss_plan, survey, self.domain, self.gap, eliminate=self.eliminate)

    def _estimate_by_shot(self, shots: ShotSample) -> Estimate[Predictor]:
        if not shots.layout.is_line:
            return over_dips(shots, self.gap, self.eliminate)
        require(not self.eliminate, "On a 2D line, --eliminate needs --domain plane-wave or trace.")
        found, gap = Findings(), settled_gap(self.gap, shots.sample.band)
        shots, amplitudes = found.adopt(shots.ungained(OVER_DIPS))
        wavelet = shots.sample.wavelet_spectrum(shot.PADDING)
        return found.estimate(
            IssLineParameters(gridding=shots.sample.gridding, gap=gap, amplitudes=amplitudes, wavelet=wavelet)
        )
