"""The wavelet, the scale and the absorption with which a method predicts internal multiples best."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from msgspec.structs import replace

from gpuime.core.estimate import Estimate, Findings
from gpuime.fit.estimates.first_breaks import unmuted
from gpuime.fit.estimates.gain import BY_CMP, condition
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.estimates.scale_and_q import WEAK_SCALE, ScaleAndQ
from gpuime.fit.estimates.wells import WELLS
from gpuime.predict.internal.domains import Decomposition, by_trace
from gpuime.predict.internal.gap import settled_gap
from gpuime.predict.internal.plan import ResponsePlan
from gpuime.recipe.predictors import ResponseParameters
from gpuime.recipe.quantities import Picks, TrueScale, WaveletSpectrum

Parameters = TypeVar("Parameters", bound=ResponseParameters)


def with_the_response(
    kind: type[Parameters],
    plan_of: Callable[[Parameters, Sample], ResponsePlan],
    survey: Sample,
    domain: Any = None,
    gap: float | None = None,
    **own: Any,
) -> Estimate[Parameters]:
    """Parameters of that `kind`, with its `own` fields as they are given. `domain` and `gap` (s) are the user's."""
    found, gap, traces = Findings(), settled_gap(gap, survey.band), by_trace(survey, domain)
    survey, amplitudes = found.adopt(condition(unmuted(survey), traces, BY_CMP))
    estimator, wells = ScaleAndQ(survey, traces), survey.wells
    if estimator.drops_the_wavelet():
        found.chosen["wavelet"] = "estimated, since the given one predicts less well"

    # The scale is the one at which this very method does best, so a first plan is made to try it with.
    frequencies = Decomposition(survey, domain).domain.frequencies
    wavelet = WaveletSpectrum.of(frequencies, estimator.spectrum.amplitude(frequencies))
    unscaled = TrueScale(scale=WEAK_SCALE, onset=0.0, strength=1.0, wavelet=wavelet)
    tried_in: Any = "trace" if traces else "plane-wave"
    first = kind(gridding=survey.gridding, domain=tried_in, gap=gap, amplitudes=amplitudes, response=unscaled, **own)
    earth = estimator.earth(partial(plan_of(first, survey).for_any_problems().internal, survey.backend))

    used = {WELLS: wells, "denoising": survey.noisy, "absorption": earth.inverse_q}
    found.refined(*[name for name in used if used[name]])
    scales = np.array([[fit.scale / wells.scale] for fit in wells.fits])
    response = TrueScale(
        scale=earth.scale,
        q=1 / earth.inverse_q if earth.inverse_q else None,
        onset=earth.onset,
        strength=earth.strength,
        wavelet=wavelet,
        wells=Picks(places=wells.locations, values=scales) if wells else None,
    )
    return found.estimate(replace(first, domain=domain or tried_in, response=response))
