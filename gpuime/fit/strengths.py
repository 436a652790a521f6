"""How hard a finished stage is to act: the strength of its dip mask, and how far a moveout filter spares AVO."""

from dataclasses import dataclass

import numpy as np

from gpuime.fit.estimates.sample import Sample
from gpuime.fit.matching.planted import LEAST_KEPT, Score
from gpuime.fit.matching.ranking import preferred
from gpuime.fit.testbed import Assessment, Testbed
from gpuime.predict.base import Plan
from gpuime.predict.moveout.flattened import CurvedPlan
from gpuime.recipe.matching import DipMask

MASK_STRENGTHS = (0.15, 0.5, 1.0)  # stronger ones can score higher, but take over a tenth of real primaries
PATCH_WAVELENGTHS, PATCH_PERIODS = 25, 6  # on those seas, 15 to 40 and 4 to 8 gain the same within 0.06 dB
PATCH_TRACES = (12, 48)  # fewer resolve no dip, and more only cost time
VELOCITY_ERROR = 0.02  # what careful picks have
# A mask may cost so much of the planted primaries, or more while that share is kept. Real ones lose up to twice that.
MASK_COST, SURELY_KEPT = 0.02, 0.93
AIMED_AVO = 0.94  # of intercepts and gradients. Events with a third of a period of residual moveout then keep 0.87
SPARED_SHARES = (0.0, 0.4, 0.7, 1.0)  # of AVO, in the order in which they are tried


@dataclass(frozen=True, eq=False)
class _Masked:
    settings: DipMask | None
    score: Score


def can_be_masked(plan: Plan, survey: Sample) -> bool:
    """The mask needs the moveout of gathers, and multiples that are strong beside the primaries."""
    enough = not survey.extent.stacked and survey.extent.typical_fold >= PATCH_TRACES[0]
    return enough and plan.matched and not plan.nature.true_phase


def mask_of(strength: float, survey: Sample) -> DipMask:
    """A dip mask of that strength, with patches that suit the band and the trace spacing."""
    period = survey.band.period
    wavelength = period * (1500 if survey.why_no_moveout else survey.velocity.top)
    traces = int(np.clip(PATCH_WAVELENGTHS * wavelength / (survey.spacing + 1e-9), *PATCH_TRACES))
    return DipMask(strength=strength, traces=traces, window=PATCH_PERIODS * period, velocity_error=VELOCITY_ERROR)


def best_mask(testbed: Testbed, plan: Plan, unmasked: Assessment) -> tuple[DipMask, Assessment] | None:
    """No mask, and ever stronger ones, compete as matching filters do. The plan is left with the winner, if any."""
    survey, predictions, tried = testbed.survey, testbed.predictions(plan), [_Masked(None, unmasked.score)]
    for settings in (mask_of(strength, survey) for strength in MASK_STRENGTHS):
        plan.mask_by(settings, survey)
        tried.append(_Masked(settings, testbed.scored(plan, predictions)[0]))
        if tried[-1].score.decibels < tried[-2].score.decibels:
            break
    least = max(min(SURELY_KEPT, unmasked.kept - MASK_COST), LEAST_KEPT)
    while winner := (best := preferred(tried)).settings:
        plan.mask_by(winner, survey)
        if best.score.kept >= least and (assessment := testbed.assess(plan, predictions)).kept >= least:
            return winner, assessment
        tried = tried[: tried.index(best)]
    return None


def sparing_avo(testbed: Testbed, plan: CurvedPlan) -> Assessment:
    """The plan is left with the least share that keeps the planted intercepts and gradients.

    The last step costs 3 dB at near offsets. It is taken back if the AVO cannot be relied on even then.
    """
    tried = []
    for plan.spare_avo in SPARED_SHARES:
        tried.append(testbed.assess(plan))
        shares = [each.share for each in (tried[-1].check.intercept, tried[-1].check.gradient) if each]
        if min(shares, default=1) >= AIMED_AVO:
            break
    if min(shares, default=1) >= LEAST_KEPT:
        return tried[-1]
    plan.spare_avo = SPARED_SHARES[-2]
    return tried[-2]
