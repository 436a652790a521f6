import numpy as np
import pytest
import scipy.signal

import gpuime
from tests.synthetic import DT, SEA, attenuation, decibels, layered, picks, ricker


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
