"""Local slopes against those of known planes, and the warning that follows from them."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpuime
from gpuime import backends
from gpuime.signal.slopes import Slopes, local_slopes
from gpuime.signal.spectrum import Band
from tests import areas
from tests.synthetic import DT

BAND, VELOCITY = Band(DT, 250, 22.0, 55.0), 2000.0
SLOWNESS = np.full(BAND.samples, (VELOCITY * DT) ** -2, np.float32)


def planes(places, offsets, times, slopes):
    arrivals = np.hypot(times + places @ slopes.T, offsets[:, None] / VELOCITY)
    squares = (np.pi * 20 * (BAND.times - arrivals[..., None])) ** 2
    return ((1 - 2 * squares) * np.exp(-squares)).sum(axis=1).astype(np.float32)


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_slopes_are_right_to_half_a_degree_under_noise(seed):
    random, times = np.random.default_rng(seed), np.array([0.3, 0.55, 0.8])
    places, offsets = random.uniform(-130, 130, (150, 2)), random.uniform(0, 250, 150)
    slopes = 2 * np.sin(np.radians(random.uniform(-12, 12, (3, 2)))) / VELOCITY
    traces = planes(places, offsets, times, slopes) + 0.3 * random.standard_normal((150, BAND.samples), np.float32)
    found = local_slopes(backends.host(), BAND, traces, places, offsets, SLOWNESS).at(BAND.times, BAND)
    assert np.degrees(np.abs(found[:, np.rint(times / DT).astype(int)].T - slopes).max() * VELOCITY / 2) < 0.5


def test_a_line_has_no_slope_across_it():
    places, slope = np.linspace(-130, 130, 20)[:, None] * [0.6, 0.8], np.array([[6e-5, 8e-5]])
    traces = planes(places, np.zeros(20), np.array([0.5]), slope)
    found = local_slopes(backends.host(), BAND, traces, places, np.zeros(20), SLOWNESS)
    assert np.allclose(found.slopes[found.energies.argmax()], slope[0], atol=2e-6)


def test_events_of_one_slope_share_a_layer():
    times, slopes = np.arange(1, 7) * 0.1, np.array([1, 1.02, 0.98, -1, -1.01, 3])[:, None] * [1e-5, 0]
    layers, cuts = Slopes(times, slopes, times**-2).layers(5, 1e-6)
    assert np.allclose(cuts, [0.35, 0.55]) and np.allclose(layers.slopes[:, 0], [1e-5, -1.005e-5, 3e-5])
    assert np.allclose(Slopes(times, slopes, times**-2).layers(2, 1e-6)[1], [0.55])


@pytest.mark.parametrize(
    ("geometry", "method", "dips", "degrees"),
    [
        ("land", gpuime.Iss(), (0, 0), None),
        ("land", gpuime.Marchenko(), (2, 20, 2, 140, 2, 260), 2),
        ("streamer", gpuime.Srme(), (0, 0), None),
        ("streamer", gpuime.Srme(), None, 6),
    ],
)
@pytest.mark.slow
def test_a_cmp_form_warns_where_dips_cost_it_much(geometry, method, dips, degrees):
    warnings = gpuime.demultiple(areas.survey(geometry, dips)[0], method).record["warnings"]
    said = [re.search(r"by (\d+) degrees.*--domain shot", warning) for warning in warnings]
    assert [int(found[1]) for found in said if found] == ([degrees] if degrees else [])
