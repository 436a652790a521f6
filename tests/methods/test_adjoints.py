"""Dot tests. Those of extrapolation and of a line's filter are with the shot domain's, and the velocity stack's with
the primitives'."""

import numpy as np
import pytest

import gpuime
from gpuime import backends
from gpuime.signal import radon
from gpuime.signal.batch import single
from tests import synthetic

HOST = backends.select("numpy")


def test_a_layered_image_and_its_migration():
    gathers, picks = synthetic.tiny(1, synthetic.SEA, True)
    plan = synthetic.plan_of(gpuime.Wedecon(water_depth=72), synthetic.survey_of(gathers, velocity=picks, gain=0))
    random, waves = np.random.default_rng(0), plan.waves
    in_band = np.sin(np.pi * np.minimum(waves.frequencies / (0.6 * waves.frequencies[-1]), 1)) ** 2
    down, up = single(random.standard_normal((2, 1, len(waves.sines), len(in_band), 2)) @ [1, 1j] * in_band)
    image = single(random.standard_normal((1, len(plan.shares), len(plan.depths))))
    modelled = down * plan._response(HOST, plan.shares.T @ image)
    in_time = [np.fft.irfft(each, waves.size) for each in (modelled, up + modelled)]
    assert np.vdot(*in_time) == pytest.approx(np.vdot(image, plan._migrated(HOST, up + modelled, down)), rel=5e-3)


def test_the_parabolic_radon_transform():
    axes, random = radon.Parabolas(0.004, 100, 60, 500, -0.05, 0.03, 0.1, 0.04), np.random.default_rng(0)
    offsets = np.sort(random.uniform(0, 500, 9))
    adjoint, _, synthesis, first = radon._sparse_operators(axes, offsets.tobytes())
    model, data = (single(random.standard_normal((1, n, axes.size))) for n in (synthesis.shape[2], 9))
    forward = axes.traces(HOST, synthesis @ axes.spectra(HOST, model))
    back = axes.traces(HOST, adjoint[:, first:] @ axes.spectra(HOST, data)) * 9 * radon.PENALTY
    assert np.vdot(data, forward) == pytest.approx(np.vdot(back, model), rel=1e-3)


def test_a_filter_and_its_normal_equations(backend):
    """They solve for the matching, and for the near offsets."""
    random, lags = np.random.default_rng(0), range(-4, 7, 2)
    models, data, taps = (single(random.standard_normal(shape)) for shape in ((1, 1, 4, 90), (1, 4, 90), (1, 1, 1, 6)))
    arrays = backend.upload({"models": models, "data": data, "taps": taps, "weights": np.ones_like(data)})
    forward = np.vdot(data, backend.download(backend.convolve(arrays["models"], arrays["taps"], lags)))
    products = backend.normal_equations(arrays["models"], arrays["data"], arrays["weights"], lags, (4, 90))
    assert forward == pytest.approx(np.vdot(taps, backend.download(products)[0, 0, 0, :-1, -1]), rel=1e-4)
