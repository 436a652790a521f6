"""The second subtraction takes what has the dip of the multiples, and spares what is flat."""

import numpy as np
import pytest

from gpuime.recipe.matching import DipMask
from gpuime.subtraction.dip_mask import Mask
from tests.methods.moveout.test_moveout import corrected
from tests.synthetic import decibels, survey_of


def further(strength, matched):
    """The multiples that the first subtraction leaves, and the error after the mask."""
    gathers, primaries = corrected()
    survey = survey_of(gathers, nmo_applied=True)
    mask = Mask(DipMask(strength=strength, traces=24, window=0.24, velocity_error=0.02), survey.band, None, 55.0)
    batch = survey.batch(mask.tables)
    first = np.float32(matched * (gathers.data - primaries) / batch.geometry.scales[0])[None]
    taken = (first + mask(batch, first))[0] * batch.geometry.scales[0]
    return (1 - matched) * (gathers.data - primaries), gathers.data - taken - primaries


def test_a_stronger_mask_leaves_less():
    gains = [decibels(*further(strength, 0.6)) for strength in (0.15, 0.5, 1.5)]
    assert gains[0] > 1 and np.all(np.diff(gains) > 1)


def test_it_takes_nothing_where_nothing_was_removed():
    assert decibels(*further(1.5, 0.0)) == pytest.approx(0, abs=1e-3)
