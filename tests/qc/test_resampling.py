"""Pixels against the sinusoids that the samples were taken from."""

import numpy as np
import pytest

from gpuime.qc.resampling import resampler

SAMPLES, PHASE = np.arange(3000), 0.7


def drawn(cycles, first, last, pixels, smooth=True):
    """The pixels of a sinusoid with so many cycles a sample, and its true values at their centres."""
    centres = first + (np.arange(pixels) + 0.5) * (last - first) / pixels
    wave = [np.cos(2 * np.pi * cycles * at + PHASE) for at in (SAMPLES, centres)]
    return resampler(len(SAMPLES), first, last, pixels, smooth) @ wave[0], wave[1]


@pytest.mark.parametrize("smooth", [True, False])
@pytest.mark.parametrize("pixels", [300, 777, 1900])
def test_what_the_pixels_cannot_carry_is_gone_and_the_rest_is_true(pixels, smooth):
    nyquist = 0.5 * pixels / 2400
    for cycles in np.linspace(nyquist, 0.5, 23):
        assert np.abs(drawn(cycles, 300.3, 2700.3, pixels, smooth)[0]).max() < 0.005
    for cycles in np.linspace(0, 0.6 * nyquist, 7):
        np.testing.assert_allclose(*drawn(cycles, 300.3, 2700.3, pixels, smooth), atol=0.005)


def test_magnified_samples_show_their_wave_and_traces_show_stripes():
    np.testing.assert_allclose(*drawn(0.37, 100, 120, 700), atol=0.005)
    assert np.array_equal(resampler(3, -0.5, 2.5, 12, False) @ np.array([5, -2, 7]), np.repeat([5, -2, 7], 4))
