"""The options of SRME, and the estimates of its forms. See `predict/surface/srme`."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from gpuime.core.errors import require
from gpuime.core.estimate import Estimate, Findings
from gpuime.core.options import option
from gpuime.fit.estimates.first_breaks import unmuted
from gpuime.fit.estimates.gain import condition
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.estimates.shots import ShotSample
from gpuime.fit.estimates.signature.area import over_an_area
from gpuime.fit.estimates.signature.cmp import sea_surface
from gpuime.fit.estimates.signature.line import with_the_source
from gpuime.fit.methods.base import SHOT_HELP, Method
from gpuime.predict.areal.layout import LONG_SPREAD
from gpuime.predict.surface.near_gap import NearGap
from gpuime.recipe.predictors import (
    NearGapParameters,
    PlainSrmeParameters,
    Predictor,
    SrmeAreaParameters,
    SrmeLineParameters,
    SrmeParameters,
)
from gpuime.signal.rate import CYCLES

MARGIN_SINE = 0.2  # a ray of 12 degrees over half the record: several Fresnel zones, and what gentle dips add
NARROW_GAP = 0.35  # the tangent of the sea floor's angle at the nearest trace, up to which moveout serves a line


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
        None, "Shot domain: bounces count this far from a trace's source-receiver line, m. Default: by dips and depth."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.aperture is None or self.domain == "shot", "--aperture needs --domain shot.")

    def _estimate(self, survey: Sample) -> Estimate[Predictor]:
        found, survey = Findings(), unmuted(survey)
        if "signature" not in survey.dropped and (fitted := sea_surface(survey)).value[1].found:
            amplitudes, sea = found.adopt(fitted)
            return found.estimate(
                SrmeParameters(gridding=survey.gridding, iterations=self.iterations, amplitudes=amplitudes, sea=sea)
            )
        amplitudes = found.adopt(condition(survey.without("gain"), by_trace=bool(survey.why_no_moveout)))[1]
        found.chosen |= {"refinements kept": "none", "refinements dropped": "signature"}
        return found.estimate(PlainSrmeParameters(gridding=survey.gridding, amplitudes=amplitudes))

    def _estimate_by_shot(self, shots: ShotSample) -> Estimate[Predictor]:
        if shots.layout.is_line:
            return _on_a_line(shots, self.aperture)
        require(
            not shots.sample.on_the_sea_floor,
            "srme needs sources and receivers at the surface, but the headers (gelev) put the receivers on the sea "
            "floor. Use updown, or mwd or wedecon with --side source.",
        )
        found = Findings()
        source = found.adopt(over_an_area(shots, self.aperture))
        assert source.grids
        parameters = SrmeAreaParameters(
            gridding=source.shots.sample.gridding,
            iterations=self.iterations,
            step=source.grids.step,
            highest_frequency=source.grids.highest,
            aperture=source.grids.aperture,
            found=source.found,
            amplitudes=source.amplitudes,
            signature=source.signature,
        )
        return found.estimate(parameters)


def _on_a_line(shots: ShotSample, aperture: float | None) -> Estimate[Predictor]:
    found, near_gap = Findings(), _near_gap(shots)
    if near_gap:
        gap, load = NearGap(near_gap, unmuted(shots.sample)), shots.load
        shots = ShotSample(shots.sample, shots.layout, shots.middle, lambda *where: gap.filled(load(*where)))
    source = found.adopt(with_the_source(shots))
    gridding = source.shots.sample.gridding
    return found.estimate(
        SrmeLineParameters(
            gridding=gridding,
            aperture=aperture or _margin(shots),
            amplitudes=source.amplitudes,
            signature=source.signature,
            near_gap=near_gap,
        )
    )


def _margin(shots: ShotSample) -> float | None:
    """How far outside source and receiver the bounces of a line count, m. None for as far as the spread."""
    layout, survey = shots.layout, shots.sample
    margin = MARGIN_SINE * survey.velocity.top * survey.band.duration / 2
    return margin if layout.farthest > max(LONG_SPREAD * layout.dx, 2 * margin) else None


def _near_gap(shots: ShotSample) -> NearGapParameters | None:
    """None where moveout serves, or where no source explains the multiples."""
    survey = unmuted(shots.sample).with_settings(supergather=1)
    if not shots.layout.near_gap > NARROW_GAP * survey.velocity.top * survey.first_reflection > 0:
        return None
    amplitudes, sea = sea_surface(survey).value
    parameters = NearGapParameters(amplitudes=amplitudes, sea=sea)
    return parameters if sea.found and NearGap(parameters, survey).loop.makes_up else None
