import numpy as np
import pytest
import scipy.signal

import gpuime
from tests.synthetic import DT, LAND, SEA, attenuation, decibels, layered, picks, ricker


def reflections(traces):
    white = np.random.default_rng(3).standard_normal((traces, 1500)) * (np.arange(1500) < 1100)
    return scipy.signal.convolve(white, ricker(np.arange(-10, 11) * DT, 40)[None], "same")


def ringing(traces, lag, coefficient):
    return scipy.signal.lfilter([1], np.r_[1, np.zeros(lag - 1), coefficient], traces)


def test_the_gap_is_read_from_the_autocorrelation():
    truth = reflections(8)
    result = gpuime.demultiple(gathers := gpuime.Gathers(ringing(truth, 60, 0.6), dt=DT), gpuime.Decon())
    assert 0.19 < result.record["chosen"]["decon"]["gap (s)"] < 0.24
    assert decibels(gathers.data - truth, result.primaries.data - truth) > 12


def test_plane_waves_beat_traces_on_a_long_spread():
    gathers, truth = layered(SEA, np.arange(90) * 10.0, 600, free_surface=True)
    by_trace, by_wave = (
        attenuation(gathers, truth, gpuime.Decon(domain=domain), velocity=picks(SEA))
        for domain in ("trace", "plane-wave")
    )
    assert by_wave > 4 and by_wave > by_trace + 3


def test_surface_consistent_operators_beat_each_traces_own():
    sources, receivers = np.divmod(np.arange(144), 12)
    truth = reflections(144)
    pairs = zip(truth, 0.15 + 0.03 * sources, 0.5 - 0.03 * receivers, strict=True)
    data = np.array([ringing(ringing(trace, 50, first), 50, second) for trace, first, second in pairs])
    places = {"source_xy": 25.0 * sources[:, None], "receiver_xy": 400 + 25.0 * receivers[:, None]}
    gathers = gpuime.Gathers(data, dt=DT, cdp=sources + receivers, offsets=receivers - sources, **places)
    own, shared = (
        attenuation(gathers, truth, gpuime.Decon(gap=0.17, length=0.28, surface_consistent=flag))
        for flag in (False, True)
    )
    assert shared > 15 and shared > own + 3


def test_a_gap_beyond_the_record():
    with pytest.raises(gpuime.GpuimeError, match="record of 6 s"):
        gpuime.demultiple(gpuime.Gathers(reflections(2), dt=DT), gpuime.Decon(gap=200))


def test_without_reverberation_it_is_not_applied_and_says_so():
    gathers, _ = layered()
    result = gpuime.demultiple(gathers, gpuime.Decon(), velocity=picks(LAND))
    assert not result.multiples.data.any() and any("not applied" in each for each in result.record["warnings"])


def test_strong_early_samples_do_not_design_the_filter():
    truth, decay = reflections(8), np.exp(-np.arange(1500) * DT * 1.2)
    data = ringing(truth, 60, 0.6)
    left = gpuime.demultiple(gpuime.Gathers(data * decay, dt=DT), gpuime.Decon()).primaries.data / decay
    assert decibels((data - truth)[:, :700], (left - truth)[:, :700]) > 9


def test_the_design_window_keeps_other_times_out():
    truth = reflections(8)
    data, early = ringing(truth, 60, 0.6), np.arange(1500) < 400
    data[:, early] = ringing(truth, 60, -0.6)[:, early]
    gathers, options = gpuime.Gathers(data, dt=DT), {"gap": 0.21, "length": 0.06}
    whole, within = (
        gpuime.demultiple(gathers, gpuime.Decon(window=window, **options), subtraction="least-squares").primaries.data
        for window in (None, (2.2, 4.4))
    )
    late = np.s_[:, 550:1100]
    assert decibels((whole - truth)[late], (within - truth)[late]) > 4


@pytest.mark.parametrize(("window", "words"), [((2, 1), "earlier time first"), ((2000, 3000), "in seconds")])
def test_a_window_that_cannot_be(window, words):
    with pytest.raises(gpuime.GpuimeError, match=words):
        gpuime.demultiple(gpuime.Gathers(reflections(2), dt=DT), gpuime.Decon(window=window))
