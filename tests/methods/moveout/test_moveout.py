"""PEF and Radon."""

import numpy as np
import pytest

import gpuime
from gpuime import backends
from gpuime.predict.moveout.trend import fitted_by_a_parabola
from gpuime.signal import radon
from tests.earths import as_gathers, logged, steep
from tests.synthetic import DT, attenuation, decibels, layered, picks, ricker

DEEP = ((700, 1500, 1.0), (700, 1750, 1.9), (900, 2500, 2.1), (0, 3000, 2.3))
UNCHECKED = {"subtraction": "least-squares"}  # so that a stage which does harm is applied all the same


def corrected(avo=0.0, offsets=None):
    """Flat primaries and parabolic multiples."""
    offsets = np.arange(48) * 55.0 if offsets is None else offsets
    t, u = np.arange(400) * DT, (offsets / offsets.max())[:, None] ** 2
    primaries = sum(a * ricker(t - t0) * (1 - avo * u) for t0, a in ((0.25, 1), (0.62, -0.6), (1.15, 0.7)))
    multiples = sum(a * ricker(t - t0 - q * u) for t0, a, q in ((0.5, -0.7, 0.16), (0.85, 0.6, 0.22), (1.1, 0.5, 0.3)))
    return gpuime.Gathers(primaries + multiples, dt=DT, offsets=offsets), primaries


METHODS = {
    "pef": (gpuime.Pef(), 22),
    "pef as published": (gpuime.Pef(flatten_avo=True), 14),
    "radon": (gpuime.Radon(), 17),
    "sparse": (gpuime.Radon(sparse=True), 21),
    "velocity stack": (gpuime.Radon(hyperbolic=True), 7),
}


@pytest.mark.parametrize("name", METHODS)
def test_irregular_offsets_with_no_options(name):
    method, least = METHODS[name]
    offsets = np.rint((np.arange(48) + np.random.default_rng(0).uniform(0, 0.9, 48)) * 55)
    assert attenuation(*corrected(offsets=offsets), method, nmo_applied=True) > least


@pytest.mark.parametrize("method", [gpuime.Pef(), gpuime.Radon()])
def test_raw_gathers_lose_multiples_and_primaries_alone_stay(method):
    gathers, truth = layered(DEEP, np.arange(60) * 40.0, 700, free_surface=True)
    output = gpuime.demultiple(gathers, method, velocity=picks(DEEP)).primaries.data
    assert decibels(gathers.data - truth, output - truth) > 10
    assert np.array_equal(output[0, :240], gathers.data[0, :240])  # the sea floor
    flat = corrected()[0].with_data(corrected()[1])
    assert decibels(flat.data, gpuime.demultiple(flat, method, nmo_applied=True).multiples.data) > 30


def test_pef_keeps_avo_by_default():
    gathers, truth = corrected(avo=0.6)
    kept, lost = (attenuation(gathers, truth, gpuime.Pef(flatten_avo=flat), nmo_applied=True) for flat in (False, True))
    assert kept > 20 and kept > lost + 6


def test_pef_repeats_for_a_seed():
    first, again, other = (
        gpuime.demultiple(corrected()[0], gpuime.Pef(seed=seed), nmo_applied=True).multiples.data for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_one_step_from_a_neighbours_filter_is_nearly_a_full_solve():
    warm, full = (attenuation(*corrected(), gpuime.Pef(steps=n, flatten_avo=True), nmo_applied=True) for n in (1, 20))
    assert warm > full - 1.5


def test_the_parabolic_operator_is_that_of_pylops(monkeypatch):
    monkeypatch.setenv("CUPY_PYLOPS", "0")  # it does not import beside a CuPy that has no cuBLAS
    pylops = pytest.importorskip("pylops")
    offsets, moveouts, axes = (
        np.arange(9) * 50.0,
        np.array([0.0, 0.04, 0.11]),
        radon.Parabolas(DT, 128, 125, 400, 0, 0, 0.2, 0),
    )
    model = ricker(np.arange(128) * DT - np.array([[0.1], [0.2], [0.3]])).astype(np.float32)
    host = backends.select("numpy")
    ours = axes.traces(host, axes.modelling(offsets, axes.frequencies, moveouts) @ axes.spectra(host, model[None]))
    theirs = pylops.signalprocessing.FourierRadon2D(np.arange(128) * DT, offsets / 400, moveouts, 256, kind="parabolic")
    assert decibels(theirs @ model, ours[0, :, :128] - theirs @ model) > 60


@pytest.mark.parametrize("method", [gpuime.Pef(), gpuime.Radon()])
def test_flat_gathers_are_taken_as_corrected_with_a_warning(method):
    told, untold = (gpuime.demultiple(corrected()[0], method, nmo_applied=flag) for flag in (True, False))
    assert np.array_equal(told.primaries.data, untold.primaries.data)
    assert "--nmo-applied" in untold.record["warnings"][0] and not told.record["warnings"]


@pytest.mark.parametrize("method", [gpuime.Pef(), gpuime.Radon()], ids=lambda method: method.name)
def test_picks_that_are_too_fast_are_slowed(method, monkeypatch):
    primaries, velocity = logged()[1:]
    fast = (velocity[0], 1.03 * velocity[1])

    def harm():
        return steep(gpuime.demultiple(as_gathers(primaries), method, velocity=fast, **UNCHECKED).multiples.data)

    monkeypatch.setattr("gpuime.fit.estimates.curvature.MOST_LEAK", 0.0)
    guarded = harm()
    monkeypatch.setattr("gpuime.fit.estimates.velocities.NOTICED", 1)
    assert decibels(harm(), guarded) > 1


@pytest.mark.parametrize("method", [gpuime.Pef(), gpuime.Radon(), gpuime.Radon(hyperbolic=True)], ids=str)
def test_a_filtered_mute_is_left_alone(method):
    gathers = corrected()[0]
    muted = np.arange(gathers.data.shape[1]) * gathers.dt < gathers.offsets[:, None] / 3000
    removed = gpuime.demultiple(gathers.with_data(gathers.data * np.where(muted, 1e-3, 1)), method, nmo_applied=True)
    inside = muted[:, 2:]  # the edge is known to a sample of the working rate
    assert removed.multiples.data.any() and not removed.multiples.data[:, :-2][inside].any()


@pytest.mark.parametrize("method", [gpuime.Pef(), gpuime.Radon()], ids=str)
def test_what_leaks_from_primaries_is_left(method, monkeypatch):
    primaries, velocity = logged()[1:]

    def harm():
        return np.sum(
            steep(gpuime.demultiple(as_gathers(primaries), method, velocity=velocity, **UNCHECKED).multiples.data) ** 2
        )

    guarded = harm()
    monkeypatch.setattr("gpuime.fit.estimates.curvature.MOST_LEAK", 0.0)
    assert guarded < harm() / 2


def test_a_cut_that_varies_with_time():
    gathers, truth = corrected()
    method = gpuime.Radon(moveout=(-0.1, 0.5), cuts=(0.75, 0.4, 0.8, 0.06), spare_avo=0)
    left = gpuime.demultiple(gathers, method, nmo_applied=True).primaries.data - truth
    early, late = (decibels((gathers.data - truth)[:, part], left[:, part]) for part in (np.s_[:180], np.s_[205:]))
    assert abs(early) < 1 and late > 12


def test_gathers_in_depth(cli):
    gathers, truth = corrected()
    gpuime.write("in.sgy", gathers)
    assert "convert" in cli("run srme in.sgy out.sgy --dz 4", status=2).err
    cli("run radon in.sgy out.sgy --dz 4")
    assert decibels(gathers.data - truth, gpuime.read("out.sgy").data - truth) > 15


def test_auto_tries_the_moveout_methods_on_angle_gathers():
    gathers, truth = corrected()
    angles = gpuime.Gathers(gathers.data, dt=DT, offsets=np.arange(48))
    with pytest.warns(UserWarning, match="in angle"):
        assert attenuation(angles, truth, gpuime.Auto()) > 12


def test_the_trend_is_numpys_weighted_parabola():
    random, squares = np.random.default_rng(0), np.linspace(0, 1, 40, dtype=np.float32)[None, :, None] ** 2
    traces = random.standard_normal((1, 40, 3), np.float32) + 3 * squares
    weights = np.float32(random.uniform(0.2, 1, traces.shape) * (squares < [0.1, 0.5, 2]))
    found = fitted_by_a_parabola(backend := backends.host(), squares, weights, traces * weights).on(backend)
    for u, trace, weight, fit in zip([squares.ravel()] * 3, traces[0].T, weights[0].T, found[0].T, strict=True):
        wanted = np.polyval(np.polyfit(u, trace, 2, w=np.sqrt(weight)), u)
        np.testing.assert_allclose(fit * weight, wanted * weight, atol=0.01)
