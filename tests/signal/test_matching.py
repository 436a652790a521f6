import numpy as np
import pytest

import gpuime
from tests.synthetic import DT, decibels, ricker

TIMES, ACROSS = np.arange(400) * DT, np.linspace(0, 1, 48)[:, None]
PRIMARIES = ricker(TIMES - 0.3 - 0.05 * ACROSS**2) - ricker(TIMES - 0.93 - 0.02 * ACROSS**2)
FIRST, SECOND = (0.05 * ricker(TIMES - start - 0.2 * ACROSS**2) for start in (0.55, 0.9))


def score(multiples, *models, **options):
    gathers = gpuime.Gathers(PRIMARIES + multiples + 1e-9, dt=DT, offsets=1000 * ACROSS[:, 0])
    return decibels(multiples, gpuime.subtract(gathers, *models, **options).primaries.data - PRIMARIES)


def test_robust_spares_a_primary_that_least_squares_attacks():
    model = np.roll(FIRST + SECOND, 2, axis=1) * -1e6
    assert score(FIRST + SECOND, model) > 25
    assert score(FIRST + SECOND, model, subtraction="least-squares") < 5


def test_step_two_follows_an_amplitude_that_varies():
    multiples = FIRST * (1.5 - ACROSS)
    assert score(multiples, FIRST) > score(multiples, FIRST, match_steps=1) + 3


def test_models_are_matched_jointly():
    models = np.roll(FIRST, 5, axis=1), -np.roll(SECOND, -4, axis=1)
    assert score(FIRST + SECOND, *models, match_steps=1) > 25 > 6 > score(FIRST + SECOND, sum(models), match_steps=1)


def test_an_empty_model_changes_nothing():
    assert score(FIRST, 0 * FIRST) == pytest.approx(0, abs=1e-3)


def test_a_model_of_another_shape_is_refused():
    with pytest.raises(gpuime.GpuimeError, match="shape"):
        score(FIRST, FIRST[1:])
