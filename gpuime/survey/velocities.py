"""Velocities for the methods that remove whatever is slower than them."""

from dataclasses import replace

import numpy as np

from gpuime.core.estimate import Estimate
from gpuime.core.picks import Velocity
from gpuime.signal import picking
from gpuime.survey.checks import CHECKED_GATHERS
from gpuime.survey.sample import Survey

NOTICED = 0.005  # a smaller change of the picks is not made


def guarded_velocity(survey: Survey) -> Estimate[Velocity]:
    """Picks that are too fast turn primaries into multiples, so they are slowed where the data says so."""
    velocity, band = survey.velocity, survey.band
    if survey.settings.velocity is None:
        return Estimate(velocity, described={"velocities": "picked automatically"})
    gathers = survey.gathers()
    some = np.unique(np.linspace(0, len(gathers) - 1, CHECKED_GATHERS).astype(int))
    picked = velocity.squared_slowness(survey.geometry.keys[some], band.times) ** -0.5
    factors = picking.slowing(survey.backend, [gathers[g] for g in some], band, picked)
    if factors.min() > 1 - NOTICED:
        return Estimate(velocity, "given")
    described = {"velocities": f"given, and slowed by up to {1 - factors.min():.1%}"}
    slowing = np.c_[band.times, factors][:: band.count(2 * band.period)]
    return Estimate(replace(velocity, _factors=slowing), "given", (), described)
