"""The options of feedback prediction, and the estimates of its forms. See `predict/internal/feedback`."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from gpuime.core.errors import require
from gpuime.core.estimate import Estimate, Findings
from gpuime.core.options import option
from gpuime.fit.estimates.cells import over_dips
from gpuime.fit.estimates.gain import BY_CMP, OVER_DIPS, condition
from gpuime.fit.estimates.generators import settle_generators
from gpuime.fit.estimates.response import with_the_response
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.estimates.shots import ShotSample
from gpuime.fit.methods.base import SHOT_HELP, Method
from gpuime.predict.internal.feedback.layers import FeedbackStackPlan, SteppedPlan
from gpuime.recipe.predictors import (
    FeedbackLayersParameters,
    FeedbackLineParameters,
    FeedbackParameters,
    FeedbackStackParameters,
    Predictor,
)
from gpuime.signal.rate import FINE_CYCLES


@dataclass(frozen=True, kw_only=True)
class Feedback(Method):
    """Internal multiples layer by layer from the top, or those of the generators that you name."""

    name: ClassVar[str] = "feedback"
    _needs_near_offsets: ClassVar[bool] = True
    _cycles: ClassVar[float] = FINE_CYCLES
    generators: tuple[float, ...] | None = option(
        None,
        "Zero-offset times, s, or a table of horizons. Default: none, but layers stepped down through time.",
        least=-np.inf,
        file="horizons",
    )
    most_generators: int | None = option(
        None, "Find and track up to this many generators, where none are given.", most=50
    )
    related: Literal["boundary", "layer"] | None = option(
        None, "A generator is one reflector (the default), or everything from the generator before it down to it."
    )
    taper: Literal["fresnel", "constant", "none"] | None = option(
        None, "How far offsets fade, for generators. Default: fresnel."
    )
    iterations: int = option(2, "Each corrects the amplitude of one more order of multiples.", most=10)
    domain: Literal["cmp", "shot"] = option("cmp", SHOT_HELP)
    form: Literal["surface", "cfp"] = option(
        "surface", "With --domain shot: turn at the generator's own reflection, or focus onto it from its times."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            self.form == "surface" or (self.domain == "shot" and self.related != "layer"),
            "--form cfp needs --domain shot and --related boundary.",
        )

    @property
    def _steps_through_time(self) -> bool:
        """Any option that speaks of generators asks for them."""
        return all(value is None for value in (self.generators, self.most_generators, self.related, self.taper))

    def _estimate(self, survey: Sample) -> Estimate[Predictor]:
        if self._steps_through_time:
            return with_the_response(FeedbackLayersParameters, SteppedPlan, survey, iterations=self.iterations)
        found = Findings()
        if not survey.why_no_moveout:
            survey, amplitudes = found.adopt(condition(survey, weight=BY_CMP))
            return found.estimate(FeedbackParameters(amplitudes=amplitudes, **self._of_generators(survey, found)))
        generators = found.adopt(settle_generators(self.generators, self.most_generators, survey))
        own: dict[str, Any] = {
            "iterations": self.iterations,
            "related": self.related or "boundary",
            "generators": generators,
        }
        return found.estimate(found.adopt(with_the_response(FeedbackStackParameters, FeedbackStackPlan, survey, **own)))

    def _estimate_by_shot(self, shots: ShotSample) -> Estimate[Predictor]:
        if not shots.layout.is_line:
            require(
                self._steps_through_time and self.form == "surface",
                "On a 3D survey, feedback with --domain shot finds its own layers. Drop the options for generators.",
            )
            return over_dips(shots, None, eliminate=True)
        found = Findings()
        shots, amplitudes = found.adopt(shots.ungained(OVER_DIPS))
        own = self._of_generators(shots.sample, found)
        return found.estimate(FeedbackLineParameters(amplitudes=amplitudes, focused=self.form == "cfp", **own))

    def _of_generators(self, survey: Sample, found: Findings) -> dict[str, Any]:
        """The parameters that both domains have, from a sample at true amplitude."""
        return {
            "gridding": survey.gridding,
            "iterations": self.iterations,
            "related": self.related or "boundary",
            "taper": self.taper or "fresnel",
            "shaping_length": survey.settings.match_length,
            "robust_shaping": survey.settings.subtraction == "robust",
            "generators": found.adopt(settle_generators(self.generators, self.most_generators, survey)),
            "wavelet": survey.wavelet_spectrum(),
        }
