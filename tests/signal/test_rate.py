"""Work at the rate that the band needs."""

import numpy as np
import pytest

import gpuime
from gpuime import backends
from gpuime.signal.rate import CYCLES, Rate
from tests.synthetic import DT, LAND, decibels, layered, picks


@pytest.mark.parametrize("stride", [1.3, 1.63, 2.0, 4.7])
def test_the_band_passes_and_what_would_alias_into_it_does_not(stride):
    rate, backend, inner = Rate(800, stride), backends.host(), np.s_[..., 20:-20]
    for cycles in np.linspace(0, 0.95 * CYCLES, 6):
        fine, coarse = (
            np.cos(2 * np.pi * cycles * t + 1, dtype="f4")[None]
            for t in (np.arange(800) / rate.stride, np.arange(rate.samples))
        )
        assert np.abs(rate.down(backend, fine) - coarse)[inner].max() < 0.01
        assert np.abs(backend.banded(coarse, rate.up_filter) - fine)[:, 60:-60].max() < 0.01
    aliasing = np.cos(2 * np.pi * min(0.5, (1.02 - CYCLES) / rate.stride) * np.arange(800), dtype="f4")[None]
    assert np.abs(rate.down(backend, aliasing))[inner].max() < 0.01


def test_fine_samples_are_worked_on_at_a_coarse_rate_and_keep_what_lies_above_the_band():
    gather, truth = layered(LAND, np.arange(40) * 25.0, 450, 18)
    fine, fine_truth = (np.fft.irfft(np.fft.rfft(each, 900), 3600)[:, :1800] * 4 for each in (gather.data, truth))
    hum = 1e-3 * fine.std() * np.cos(2 * np.pi * 300 * np.arange(1800) * DT / 4)
    result = gpuime.demultiple(
        gpuime.Gathers(fine + hum, dt=DT / 4, offsets=gather.offsets), gpuime.Iss(), velocity=picks(LAND)
    )
    assert decibels(fine - fine_truth, result.primaries.data - hum - fine_truth) > 17
    assert 0.006 < result.record["chosen"]["iss"]["working interval (s)"] < 0.0085
