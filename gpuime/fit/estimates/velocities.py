"""Velocities for the methods that remove whatever is slower than them."""

import numpy as np

from gpuime.fit.estimates.checks import CHECKED_GATHERS
from gpuime.fit.estimates.sample import Sample
from gpuime.signal import picking

NOTICED = 0.005  # a smaller change of the picks is not made


def slowing(survey: Sample) -> np.ndarray | None:
    """Rows of time (s) and of a factor on the user's picks, where the data says that they are too fast.

    Such picks would turn primaries into multiples.
    """
    velocity, band = survey.velocity, survey.band
    if survey.is_flat or survey.settings.velocity is None:
        return None
    gathers = survey.gathers()
    some = np.unique(np.linspace(0, len(gathers) - 1, CHECKED_GATHERS).astype(int))
    picked = velocity.squared_slowness(survey.geometry.keys[some], band.times) ** -0.5
    factors = picking.slowing(survey.backend, [gathers[g] for g in some], band, picked)
    return None if factors.min() > 1 - NOTICED else np.c_[band.times, factors][:: band.count(2 * band.period)]
