"""The options of water-layer demultiple, and the estimates of its forms. See `predict/surface/mwd`."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from msgspec.structs import replace

from gpuime.core.estimate import Estimate, Findings
from gpuime.core.options import option
from gpuime.fit.estimates.first_breaks import unmuted
from gpuime.fit.estimates.gain import condition
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.estimates.shots import ShotSample
from gpuime.fit.estimates.signature.cmp import sea_surface
from gpuime.fit.estimates.signature.line import with_the_source
from gpuime.fit.estimates.water import water_layer
from gpuime.fit.methods.base import SHOT_HELP, Method
from gpuime.predict.surface.mwd.stack import MwdStackPlan
from gpuime.predict.surface.signature import Signature
from gpuime.recipe.predictors import MwdNodeParameters, MwdParameters, MwdShotParameters, MwdStackParameters, Predictor
from gpuime.signal.envelopes import mean_log_energy
from gpuime.signal.rate import FINE_CYCLES

DEPTH_HELP = "Water depth, m. Default: from the headers, or else estimated."
VELOCITY_HELP = "The water's velocity, m/s. Default: the top one of the picks if water could have it, or else 1500."
COEFFICIENTS = np.arange(0.05, 0.8, 0.05)  # of a sea floor, from mud to rock


@dataclass(frozen=True, kw_only=True)
class Mwd(Method):
    """Water-layer multiples and peg-legs from the water depth alone. For shallow water, where SRME lacks offsets."""

    name: ClassVar[str] = "mwd"
    _cycles: ClassVar[float] = FINE_CYCLES
    water_depth: float | None = option(None, DEPTH_HELP)
    water_velocity: float | None = option(None, VELOCITY_HELP, least=300)
    side: Literal["both", "source", "receiver"] = option("both", "Where the extra trip through the water is made.")
    domain: Literal["cmp", "shot"] = option("cmp", SHOT_HELP)

    def _estimate(self, survey: Sample) -> Estimate[Predictor]:
        found, gridded = Findings(), survey if survey.extent.stacked else unmuted(survey)
        water = replace(found.adopt(water_layer(survey, self.water_depth, self.water_velocity)), echoes=None)
        if not survey.extent.stacked:
            _ = survey.grid  # refuses gathers that have no moveout
        if survey.on_the_sea_floor and not survey.extent.stacked:
            survey = survey.with_settings(top_mute=survey.settings.top_mute or 0)
            amplitudes = found.adopt(condition(survey))[1]
            return found.estimate(MwdNodeParameters(gridding=survey.gridding, amplitudes=amplitudes, water=water))
        amplitudes, sea = found.adopt(sea_surface(gridded))
        shared: dict[str, Any] = {
            "gridding": gridded.gridding,
            "amplitudes": amplitudes,
            "water": water,
            "side": self.side,
        }
        if not survey.extent.stacked:
            return found.estimate(MwdParameters(sea=sea, **shared))
        delay = Signature.of(sea.signature, survey.band).delay if sea.found else 0.0
        unfitted = MwdStackParameters(coefficient=0.0, wavelet_delay=delay, **shared)
        return found.estimate(replace(unfitted, coefficient=_coefficient(MwdStackPlan(unfitted, survey), survey)))

    def _estimate_by_shot(self, shots: ShotSample) -> Estimate[Predictor]:
        found = Findings()
        source = found.adopt(with_the_source(shots))
        water = found.adopt(water_layer(survey := source.shots.sample, self.water_depth, self.water_velocity))
        return found.estimate(
            MwdShotParameters(gridding=survey.gridding, amplitudes=source.amplitudes, water=water, side=self.side)
        )


def _coefficient(plan: MwdStackPlan, survey: Sample) -> float:
    """That of the sea floor which leaves the least of a stack's sample."""
    batch = plan.conditioning.removed(survey.batch(plan.all_tables, most=1))[0]
    terms = plan.terms(batch)
    left = [
        mean_log_energy(batch.backend, survey.band, batch.data - plan.summed(terms, r), batch.data)
        for r in COEFFICIENTS
    ]
    return float(COEFFICIENTS[np.argmin(left)])
