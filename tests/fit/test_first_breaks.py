"""Direct waves and refractions are no reflections, and no multiple comes before its time."""

import numpy as np
import pytest

import gpuime
from tests.seas import TIMES, rows, stack, steep, streamer_gather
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
