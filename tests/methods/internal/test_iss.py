import numpy as np
import pytest

import gpuime
from tests.synthetic import LAND, attenuation, decibels, layered, picks

OFFSETS = {
    "one-sided": np.arange(80) * 12.0,
    "split": np.arange(-60, 61) * 15.0,
    "near gap": 120 + np.arange(45) * 25.0,
    "irregular": np.random.default_rng(0).uniform(-1000, 1000, 70).round(),
}


@pytest.mark.parametrize("geometry", OFFSETS)
def test_any_geometry_with_no_options(geometry):
    assert attenuation(*layered(offsets=OFFSETS[geometry]), gpuime.Iss()) > 10


@pytest.mark.parametrize("source", ["point", "line"])
@pytest.mark.parametrize("domain", ["plane-wave", "pseudo-depth"])
def test_each_domain_and_source(domain, source):
    assert attenuation(*layered(source=source), gpuime.Iss(domain=domain), source=source, velocity=picks(LAND)) > 9


def test_primaries_alone_are_left_alone():
    gathers, primaries = layered()
    assert decibels(primaries, gpuime.demultiple(gathers.with_data(primaries), gpuime.Iss()).multiples.data) > 50


def test_a_recording_delay_moves_the_prediction():
    gathers, primaries = layered()
    late = gpuime.Gathers(gathers.data[:, 50:], dt=gathers.dt, offsets=gathers.offsets, delay=50 * gathers.dt)
    assert attenuation(late, primaries[:, 50:], gpuime.Iss()) > 10


def test_predict_then_subtract_is_demultiple():
    """Nearly: `subtract` cannot know that its model has the multiples' phase and strength."""
    gathers, _ = layered()
    whole = gpuime.demultiple(gathers, gpuime.Iss())
    steps = gpuime.subtract(gathers, gpuime.predict(gathers, gpuime.Iss()))
    assert decibels(whole.multiples.data, steps.multiples.data - whole.multiples.data) > 20
    assert decibels(gathers.data, whole.primaries.data + whole.multiples.data - gathers.data) > 120
