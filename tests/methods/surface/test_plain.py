"""A refinement that does not fit the data costs itself, and no more."""

import numpy as np
from scipy.ndimage import uniform_filter1d

import gpuime
from tests.seas import rows, steep, streamer_gather
from tests.synthetic import decibels, picks

GATHERS, TRUTH = streamer_gather(300, 100)


def srme(gain=1.0):
    """The attenuation under a gain, and what was chosen."""
    result = gpuime.demultiple(GATHERS.with_data(GATHERS.data * gain), gpuime.Srme(), velocity=picks(rows(300)))
    error = result.primaries.data / gain - TRUTH
    return decibels((GATHERS.data - TRUTH) * steep(GATHERS), error * steep(GATHERS)), result.record["chosen"]["srme"]


def test_a_source_that_fits_is_kept():
    attenuation, chosen = srme()
    assert attenuation > 18 and "signature" in chosen["refinements kept"]


def test_after_agc_multiples_still_go():
    level = np.sqrt(uniform_filter1d(GATHERS.data.astype(float) ** 2, 100))
    assert srme(1 / (level + 1e-3 * level.max()))[0] > 5


def test_a_wrong_source_loses_to_the_plain_form(monkeypatch):
    """The fitted form is spoilt outright here, as if by a source that no model describes."""
    plan = gpuime.predict.surface.srme.cmp.SrmePlan
    predict = plan.predict
    monkeypatch.setattr(plan, "predict", lambda self, batch: np.roll(predict(self, batch), 40, axis=3))
    attenuation, chosen = srme()
    assert attenuation > 5 and chosen["refinements kept"] == "none" and "signature" in chosen["refinements dropped"]
