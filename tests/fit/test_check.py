"""The check from end to end, and what is left alone because of it."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.signal

import gpuime
from gpuime.core.wavelet import Wavelet
from gpuime.fit.check import Check, Planting
from gpuime.signal.spectrum import estimate_band
from tests.methods.moveout.test_moveout import DEEP, corrected
from tests.seas import TIMES, rows, stack, streamer_gather
from tests.synthetic import DT, decibels, layered, picks, ricker


def checked(lose):
    """The check on a stage that takes `lose(planted, u)` from flat gathers, where u is the squared offset, up to 1."""
    gathers = corrected()[0]
    band, loaded = estimate_band(gathers.data, DT), np.random.default_rng(0).normal(size=(1, *gathers.data.shape))
    offsets, found = gathers.offsets[None], []
    for seed in range(3):
        planting = Planting.of(band, Wavelet.ricker(25), loaded, offsets, 0.2 + 0 * offsets, 0 * band.times, seed)
        found.append(planting.measured(lose(planting), np.arange(offsets.size)))
    return Check.of(found, 0.2, band.duration)


def test_a_dimming_is_measured_at_every_angle_and_time():
    check = checked(lambda planting: 0.2 * planting.traces(400)[0])
    shares = [check.kept, check.intercept, check.gradient, *check.by_angle.values(), *check.by_time.values()]
    assert len(check.by_angle) == 3 and len(check.by_time) > 2
    assert [each.share for each in shares] == pytest.approx([0.8] * len(shares), abs=1e-3)


def test_a_lost_gradient_is_told_from_the_intercept():
    check = checked(lambda planting: replace(planting, classes=planting.classes * [0, 0.5]).traces(400)[0])
    assert (check.intercept.share, check.gradient.share) == pytest.approx((1, 0.5), abs=1e-3)


def test_the_run_tells_how_much_of_the_gradient_a_filter_keeps():
    gathers, kept = corrected()[0], {}
    for flatten in (False, True):
        result = gpuime.demultiple(gathers, gpuime.Pef(flatten_avo=flatten), nmo_applied=True)
        kept[flatten] = result.record["assessments"]["pef"]["gradient_kept"]
    assert kept[True] < 0.5 < kept[False]


def test_a_gather_whose_velocities_are_wrong_passes_through():
    one, _ = layered(DEEP, np.arange(60) * 40.0, 700, free_surface=True)
    slower, _ = layered(tuple((0.75 * h, 0.75 * v, rho) for h, v, rho in DEEP), one.offsets, 700, free_surface=True)
    recipe = gpuime.fit(one, gpuime.Radon(), velocity=picks(DEEP))
    result = gpuime.apply(recipe, gpuime.Gathers([one.data, slower.data], dt=DT, offsets=one.offsets))
    assert result.multiples.data[0].any() and not result.multiples.data[1].any()
    assert result.record["maps"]["passed"]["cdp"] == [2]


def test_a_primary_at_twice_the_time_of_another_is_left_alone():
    events = ((0.3, 1.0), (0.6, -0.4), (0.83, 0.5), (1.21, -0.6))
    trace = sum(size * ricker(TIMES - time) for time, size in events)
    noise = np.random.default_rng(0).normal(0, 0.01, (60, len(TIMES)))
    section = gpuime.Gathers(trace + noise, dt=DT, cdp=np.arange(60) + 1)
    assert not gpuime.demultiple(section, gpuime.Auto()).multiples.data.any()


def test_a_good_model_is_subtracted_where_late_times_hold_only_multiples():
    section, truth = stack(np.linspace(280, 330, 40))
    gain = TIMES**3
    data, truth = section.data * gain, truth * gain
    result = gpuime.subtract(section.with_data(data), 0.7 * (data - truth))
    assert decibels(data - truth, result.primaries.data - truth) > 14


def test_a_stage_does_nothing_outside_its_window():
    gathers, _ = streamer_gather(300, 100)
    removed = gpuime.demultiple(gathers, gpuime.Srme(), velocity=picks(rows(300)), below=1.0, above=1.3).multiples.data
    times = TIMES[removed[0] != 0]
    assert 1.0 <= times.min() < 1.05 and 1.25 < times.max() <= 1.31


def test_envelopes_are_refused_by_name():
    section, _ = stack(np.linspace(280, 330, 40))
    with pytest.raises(gpuime.GpuimeError, match="envelope"):
        gpuime.demultiple(section.with_data(np.abs(scipy.signal.hilbert(section.data))), gpuime.Srme())
