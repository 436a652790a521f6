"""Direct waves and refractions are no reflections, and no multiple comes before its time."""

import numpy as np
import pytest

import gpuime
from tests.earths import shifted
from tests.seas import TIMES, gather_over, rows, stack, steep, streamer_gather
from tests.synthetic import DT, decibels, picks, ricker, survey_of

DEPTH = 300
FLOOR = 2 * DEPTH / 1500  # s


def with_first_breaks(kind):
    """A streamer's gather and its truth, each with a linear event as strong as the sea floor's reflection."""
    gathers, truth = streamer_gather(DEPTH, 100)
    intercept, velocity = {"direct wave": (0.03, 1500), "refraction": (0.12, 2600)}[kind]
    x = gathers.offsets[:, None]
    event = np.abs(gathers.data).max() * 100 / x * ricker(TIMES - intercept - x / velocity)
    return gathers.with_data(gathers.data + event), truth + event


@pytest.mark.parametrize("kind", ["direct wave", "refraction"])
def test_the_first_reflection_of_a_gather_is_the_sea_floor(kind):
    gathers, truth = with_first_breaks(kind)
    assert 0.05 < survey_of(gathers, velocity=picks(rows(DEPTH))).first_breaks_end < FLOOR
    result = gpuime.demultiple(gathers, gpuime.Srme(), velocity=picks(rows(DEPTH)))
    assert decibels((gathers.data - truth) * steep(gathers), (result.primaries.data - truth) * steep(gathers)) > 12


def test_a_gather_without_any_has_none():
    assert survey_of(streamer_gather(DEPTH, 100)[0]).first_breaks_end == 0


def test_the_direct_wave_of_a_section_makes_no_multiples():
    section, truth = stack(np.linspace(280, 330, 40))
    direct = 3 * np.abs(section.data).max() * ricker(TIMES - 0.04)
    result = gpuime.demultiple(section.with_data(section.data + direct), gpuime.Srme())
    assert not result.multiples.data[:, TIMES < 0.55].any()
    assert decibels(section.data - truth, result.primaries.data - direct - truth) > 12


@pytest.mark.parametrize("method", [gpuime.Srme(), gpuime.Mwd(), gpuime.Wedecon()], ids=lambda method: method.name)
def test_not_even_least_squares_touches_the_sea_floor(method):
    gathers, _ = streamer_gather(DEPTH, 100)
    result = gpuime.demultiple(gathers, method, velocity=picks(rows(DEPTH)), subtraction="least-squares", gain=0)
    assert result.multiples.data.any() and not result.multiples.data[:, : round(1.6 * FLOOR / DT)].any()


def first_reflection(gathers, **options):
    return gpuime.fit(gathers, gpuime.Srme(), **options).preparation.first_reflection


@pytest.mark.parametrize("strength", [0.1, 3])
def test_a_direct_wave_and_its_bubbles_do_not_set_the_horizon(strength):
    gathers, _ = streamer_gather(DEPTH, 100)
    x, size = gathers.offsets[:, None], strength * np.abs(gathers.data).max()
    remnant = sum(size * 0.6**n * 100 / x * ricker(TIMES - 0.03 - 0.09 * n - x / 1500) for n in range(3))
    clean, found = (
        first_reflection(each).times.values for each in (gathers, gathers.with_data(gathers.data + remnant))
    )
    assert FLOOR < clean.item() < FLOOR + 0.06 and found == pytest.approx(clean, abs=DT)


def test_a_hard_sea_floor_is_no_refraction():
    hard = ((170, 1500, 1.0), (300, 2400, 2.2), (0, 2800, 2.3))
    survey = survey_of(gather_over(hard, 160 + 12.5 * np.arange(60), 1.0, (4.0, 4.0))[0])
    assert survey.first_breaks_end == 0


def test_a_given_first_reflection_stands_in_the_recipe_and_bounds_the_stage():
    gathers, _ = streamer_gather(DEPTH, 100)
    recipe = gpuime.fit(gathers, gpuime.Srme(), first_reflection=0.55, velocity=picks(rows(DEPTH)), force=True)
    horizon, removed = recipe.preparation.first_reflection, gpuime.apply(recipe, gathers).multiples.data
    assert (horizon.origin, horizon.times.values.item()) == ("given", 0.55)
    assert removed.any() and not removed[:, TIMES < 0.9].any()


def test_swell_on_a_single_channel_is_followed():
    section, truth = stack(np.linspace(280, 300, 120))
    swell = 0.008 * np.sin(np.arange(120) / 1.3)[:, None]
    data, truth = (shifted(each, swell) for each in (section.data, truth))
    result = gpuime.demultiple(section.with_data(data), gpuime.Srme())
    assert decibels(data - truth, result.primaries.data - truth) > 12
