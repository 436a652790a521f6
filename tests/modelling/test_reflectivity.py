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


@pytest.mark.parametrize("lag", [0.03, 0.08, 0.2])
def test_the_truth_keeps_a_multiple_by_its_lag(lag):
    layers = Layers.from_rows([(400, 2000, 1), (1000 * lag, 2000, 3), (0, 2000, 2)])
    (data, primaries), (_, truth) = (reflectivity.plane_wave(layers, DT, 400, Wavelet.ricker(60), k) for k in (0, 0.08))
    at = round((0.4 + 2 * lag) / DT)
    wanted = 1 - (1 - (1 - 0.5 ** (1 / 6)) ** (lag / 0.08)) ** 6
    assert (truth - primaries)[at] / (data - primaries)[at] == pytest.approx(wanted, abs=0.01)


def test_ghosts_are_image_sources():
    wanted = 0.5 * sum(a * b * image_source(300 - (6 * a + 8 * b) / 2) for a in (1, -1) for b in (1, -1))
    assert decibels(wanted, model([(300, 2000, 1), (0, 2000, 3)], ghosts=(6, 8))[0] - wanted) > 40


def test_a_stretch_is_thicker_layers():
    rows = np.array([(300, 2000, 1), (200, 2600, 3), (0, 2200, 2)], float)
    got = reflectivity.Modeller(Layers.from_rows(rows), 600, DT, len(TIMES), Wavelet.ricker(25))(OFFSETS, 1.04)[0]
    assert decibels(got, got - model(rows * (1.04, 1, 1))[0]) > 40


def test_synth_adds_gain_statics_and_scalars_to_data_and_truth_alike(cli):
    size = "--gathers 1 --fold 200 --spacing 1 --samples 300"
    cli(f"synth a.sgy {size}")
    cli(f"synth b.sgy {size} --gain 2 --statics 0.008 --scalars 0.3")
    plain, rough, truth = (gpuime.read(f"{name}.sgy").data for name in ("a", "b", "b.primaries"))
    first = (rough / ((np.arange(300) + 1) * DT) ** 2)[:, :190]
    assert np.std(first.argmax(axis=1) - plain[:, :190].argmax(axis=1)) * DT == pytest.approx(0.008, rel=0.2)
    assert np.std(np.log(first.max(axis=1) / plain[:, :190].max(axis=1))) == pytest.approx(0.3, rel=0.2)
    assert decibels(rough, (rough - truth)[:, :230]) > 50
