import numpy as np
import pytest

import gpuime
from tests.earths import as_gathers, logged, steep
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


@pytest.mark.parametrize("seed", range(3))
def test_multiples_under_primaries_get_no_more_freedom_than_is_good_for_them(seed):
    data, truth, _ = logged(seed)
    gathers, model = as_gathers(data), 7 * (data - truth)
    earned, free = (gpuime.subtract(gathers, model, **how) for how in ({}, {"match_length": 0.08, "match_traces": 12}))
    assert "21 taps a gather" in free.record["chosen"]["subtract"]["matching"]
    errors = [steep(each.primaries.data - truth) for each in (earned, free)]
    assert decibels(steep(data - truth), errors[0]) > 10 and decibels(errors[1], errors[0]) > 3


def section(count=700):
    """A stack whose model errs in time and amplitude from place to place."""
    places = np.arange(count)[:, None]
    primaries = sum(ricker(TIMES - t - 0.0001 * places) * a for t, a in ((0.2, 1), (0.61, -0.5), (1.2, 0.4)))
    arrivals = [t + 0.0002 * places for t in (0.4, 0.8, 1.0, 1.35)]
    model = sum(ricker(TIMES - t) for t in arrivals)
    errors = [(0.006 * np.sin(places / 25 + n), 1 + 0.4 * np.cos(places / 35 + 2 * n)) for n in range(4)]
    multiples = 0.3 * sum(size * ricker(TIMES - t - late) for t, (late, size) in zip(arrivals, errors, strict=True))
    return primaries + 1e-9, multiples, model


@pytest.mark.slow
def test_a_model_with_local_time_errors_earns_windows_and_leaves_no_seams():
    primaries, multiples, model = section()

    def removed(first):
        stack = gpuime.Gathers((primaries + multiples)[first:], dt=DT, cdp=np.arange(first, len(model)))
        return gpuime.subtract(stack, model[first:]).multiples.data

    whole = removed(0)
    assert decibels(multiples, whole - multiples) > 15
    assert decibels(whole[113:], removed(13)[100:] - whole[113:]) > 35


def test_a_strength_that_changes_along_the_line_is_followed():
    multiples = (FIRST + SECOND + np.roll(FIRST, 170, axis=1)) * np.linspace(0.5, 1.5, 30)[:, None, None]
    gathers = gpuime.Gathers(PRIMARIES + multiples + 1e-9, dt=DT, offsets=1000 * ACROSS[:, 0])
    result = gpuime.subtract(gathers, np.broadcast_to(multiples[15], multiples.shape), match_steps=1)
    assert "a gather" in result.record["chosen"]["subtract"]["matching"]
    assert decibels(multiples, result.multiples.data - multiples) > 18
