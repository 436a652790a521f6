"""The modelling against closed forms."""

import numpy as np
import pytest

import gpuime
from gpuime.core.layers import Layers
from gpuime.core.wavelet import Wavelet
from gpuime.modelling import reflectivity
from tests.synthetic import DT, decibels, ricker

OFFSETS, TIMES = np.array([0.0, 170, 600]), np.arange(400) * DT


def image_source(depth):
    distance = np.hypot(OFFSETS, 2 * depth)[:, None]
    return ricker(TIMES - distance / 2000) / (4 * np.pi * distance)


def model(rows, **how):
    return reflectivity.gather(Layers.from_rows(rows), OFFSETS, DT, len(TIMES), Wavelet.ricker(25), **how)


def test_density_contrasts_are_image_sources():
    data, primaries = model([(300, 2000, 1), (500, 2000, 3), (0, 2000, 2)])
    wanted = 0.5 * image_source(300) + 0.75 * -0.2 * image_source(800)
    multiple = 0.75 * -0.5 * 0.2**2 * image_source(1300)
    assert decibels(wanted, primaries - wanted) > 45
    assert decibels(multiple, data - primaries - multiple) > 30


def test_a_free_surface_mirrors_them():
    wanted = sum(-((-0.5) ** order) * image_source(300 * order) for order in range(1, 7))
    assert decibels(wanted, model([(300, 2000, 1), (0, 2000, 3)], free_surface=True)[0] - wanted) > 45


def test_absorption_is_exponential_in_frequency():
    lossy, lossless = (np.fft.rfft(model([(600, 2000, 1, q), (0, 2000, 3, q)])[0][0]) for q in (50, 0))
    frequencies = np.fft.rfftfreq(len(TIMES), DT)[16:70]
    assert np.abs(lossy / lossless)[16:70] == pytest.approx(np.exp(-np.pi * frequencies * 0.6 / 50), rel=0.03)


def test_a_noisy_3d_survey_with_its_primaries(cli):
    cli("synth s.sgy --gathers 3 --lines 2 --fold 5 --samples 330 --noise 0.1")
    data, primaries = gpuime.read("s.sgy"), gpuime.read("s.primaries.sgy")
    assert data.data.shape == (30, 330) and len(set(zip(data.inline, data.crossline, strict=True))) == 6
    assert decibels(data.data, (data.data - primaries.data)[:, :230]) > 60  # the noise is in both
    assert 20 < decibels(data.data, data.data - primaries.data) < 50
