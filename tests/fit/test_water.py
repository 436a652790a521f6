"""The depth of the water, and dips: measured, checked, and doubted where they should be."""

from dataclasses import replace

import numpy as np
import pytest

import gpuime
from gpuime.fit.estimates.water import water_layer
from gpuime.predict.surface.water import WaterLayer
from tests import seas
from tests.methods.test_shot_domain import dipping_sea
from tests.synthetic import DT, LAND, layered, picks, survey_of


def water(gathers, depth=None, **options):
    found = water_layer(survey_of(gathers, **options), depth, None)
    return WaterLayer(found.value), list(found.doubts)


@pytest.mark.parametrize(("depth", "near"), [(70, 140), (200, 100), (300, 120)])
def test_the_depth_is_that_of_the_echoes_whatever_the_wavelets_delay(depth, near):
    layer, warnings = water(seas.streamer_gather(depth, near)[0])
    assert layer.range == pytest.approx(depth, abs=3) and warnings == []


def test_the_depth_follows_the_sea_floor_over_a_3d_survey_and_past_a_bad_trace():
    inline, crossline = np.indices((6, 14)).reshape(2, -1) + 1
    depths = 120 + 9.0 * inline + 3 * crossline
    gathers = replace(seas.stack(depths)[0], inline=inline, crossline=crossline)
    gathers.data[30] = np.roll(gathers.data[30], 120)
    places = np.rec.fromarrays([inline, crossline], names="inline,crossline")
    assert np.abs(water(gathers)[0].at(places) - depths).max() < 5


@pytest.mark.parametrize(
    ("header", "given", "origin", "said"),
    [
        (200, None, "200, from the headers", None),
        (656, None, "estimated", "as if it were in feet"),
        (0, 140, "140, given", "--water-depth is 140 m where"),
    ],
)
def test_a_stated_depth_is_checked(header, given, origin, said):
    layer, warnings = water(replace(seas.streamer_gather(200, 100)[0], water_depth=header), given)
    assert layer.chosen["water depth (m)"].endswith(origin)
    assert [said in warning for warning in warnings] == [True] * bool(said)


def test_land_is_not_silently_taken_for_sea():
    assert any(
        "unsure" in warning for warning in water(layered(LAND, np.arange(40) * 20.0, 400)[0], velocity=picks(LAND))[1]
    )


def test_an_unsure_depth_never_lies_within_the_wavelet():
    gather = layered(LAND, np.arange(40) * 20.0, 400)[0]
    data = np.tile(gather.data, (3, 1))
    data[80:] += np.roll(gather.data, -70, axis=1)  # one gather's first reflection is far earlier
    line = gpuime.Gathers(data, dt=DT, offsets=np.tile(gather.offsets, 3), cdp=np.repeat([1, 2, 3], 40))
    assert water(line, velocity=picks(LAND))[0].range[0] > 35


@pytest.mark.parametrize(("slope", "warned"), [(0.03, False), (0.35, True)])
def test_a_cmp_method_warns_of_dips(slope, warned):
    sources = np.arange(24)[:, None, None] * np.array([25.0, 0])
    gathers = dipping_sea(sources, sources + np.arange(-6, 7)[:, None] * [25.0, 0], (-slope, 0, 1), 130, 600)[0]
    reflectors = sum(np.roll(gathers.data, round(lag / DT), axis=1) for lag in (0, 0.25, 0.5, 0.75))
    record = gpuime.demultiple(gathers.with_data(reflectors), gpuime.Srme(), velocity=1500, gain=0).record
    assert any("--domain shot" in warning for warning in record["warnings"]) == warned


@pytest.mark.parametrize(("slope", "warned"), [(0.01, False), (0.1, True)])
def test_a_slight_dip_of_the_sea_floor_splits_the_peg_legs_of_a_long_spread(slope, warned):
    sources = np.arange(40)[:, None, None] * np.array([25.0, 0])
    gathers = dipping_sea(sources, sources + np.arange(2, 42)[:, None] * [25.0, 0], (-slope, 0, 1), 250, 400)[0]
    record = gpuime.demultiple(gathers, gpuime.Srme(), velocity=1500, gain=0, tow_depths=(0, 0)).record
    assert any("--domain shot" in warning for warning in record["warnings"]) == warned
