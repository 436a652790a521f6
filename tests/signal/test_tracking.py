"""Generators, followed from stack to stack."""

import numpy as np
import pytest

from gpuime.signal import tracking
from gpuime.signal.spectrum import Band
from tests.synthetic import DT, ricker


def test_a_generator_that_is_muted_keeps_its_last_time():
    band, places = Band(DT, 300, 25, 60), np.arange(40.0)[:, None]
    upper, recorded = 0.3 - 0.002 * places, places < 30
    stacks = recorded * ricker(band.times - upper) + ricker(band.times - 0.6)
    found = tracking.generators(stacks, places, band, 1)
    assert found == pytest.approx(np.maximum(upper, upper[29]), abs=DT)
