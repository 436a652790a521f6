"""Gain, statics, trace scalars, AGC and velocities, against what was put in."""

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

import gpuime
from gpuime import backends
from gpuime.conditioning.absorption import Absorption
from gpuime.conditioning.statics import Statics
from tests.earths import OFFSETS, TIMES, as_gathers, logged, shifted, steep
from tests.synthetic import DT, LAND, SEA, decibels, layered, picks, survey_of


def score(data, truth, method, undo=1.0, **options):
    result = gpuime.demultiple(as_gathers(data), method, **options)
    return decibels(steep((data - truth) / undo), steep((result.primaries.data - truth) / undo)), result.record


@pytest.mark.parametrize("method", [gpuime.Iss(), gpuime.Marchenko(), gpuime.Feedback()], ids=lambda m: m.name)
@pytest.mark.parametrize("given", [True, False])
def test_a_time_gain_costs_nothing(method, given):
    data, truth, velocity = logged(2)
    plain = score(data, truth, method, velocity=velocity)[0]
    gained, record = score(
        data * TIMES**2, truth * TIMES**2, method, TIMES**2, velocity=velocity, gain=2 if given else None
    )
    assert plain > 7 and gained > plain - 1.5
    assert record["chosen"][method.name]["gain in the data"].startswith("t^2")


def rough(seed):
    delays, logs = np.random.default_rng(seed).standard_normal((2, len(OFFSETS), 1))
    return 0.003 * delays, 0.25 * logs


def test_statics_and_scalars_are_measured():
    (data, _, velocity), (delays, logs) = logged(), rough(1)
    survey = survey_of(as_gathers(shifted(data, delays, np.exp(logs))), velocity=velocity)
    statics = Statics(survey.moveout, flat=False, spacing=survey.spacing)
    got_delays, got_logs = np.split(statics.measure(survey.batch(statics.tables)), 2, axis=2)
    assert decibels(delays, got_delays[0] * DT - delays) > 9 and decibels(logs, got_logs[0] - logs) > 9


@pytest.mark.parametrize("backend", ["numba", "cuda"], indirect=True)
def test_conditioning_and_denoising_agree_on_every_back_end(backend, monkeypatch):
    monkeypatch.setattr("gpuime.fit.matching.significance.Verdict.trust", 1.0)
    gathers, _ = layered(tuple((h / 2, *rest) for h, *rest in LAND), np.arange(14) * 20.0, 190, 18)
    gathers = gathers.with_data(shifted(gathers.data, rough(2)[0][:14], np.exp(rough(2)[1][:14])) * TIMES[:190] ** 2)
    wanted, got = (
        gpuime.demultiple(gathers, gpuime.Iss(), velocity=2100, gain=2, backend=b) for b in ("numpy", backend.name)
    )
    assert "statics and trace scalars" in got.record["chosen"]["iss"]
    assert decibels(wanted.multiples.data, got.multiples.data - wanted.multiples.data) > 50


def test_statics_stay_in_the_output_and_the_multiples_go():
    data, truth, velocity = logged()
    delays, logs = rough(3)
    got, record = score(*shifted(np.array([data, truth]), delays, np.exp(logs)), gpuime.Iss(), velocity=velocity)
    assert got > 6 and "statics and trace scalars" in record["chosen"]["iss"]
    assert "statics and trace scalars" not in score(data, truth, gpuime.Iss(), velocity=velocity)[1]["chosen"]["iss"]


def test_agc_is_noticed_and_a_gain_is_not_taken_for_it():
    data, _, velocity = logged()

    def warned(traces):
        return any("AGC" in each for each in score(traces, 0 * traces, gpuime.Iss(), velocity=velocity)[1]["warnings"])

    assert warned(data / np.sqrt(uniform_filter1d(data.astype(float) ** 2, 100) + 1e-20)) and not warned(
        data * TIMES**2
    )


@pytest.mark.parametrize("peak", [25, 21])
def test_a_given_wavelet_does_no_worse_than_none(peak):
    data, truth, velocity = logged(2)
    none, given = (
        score(data, truth, gpuime.Marchenko(), velocity=velocity, wavelet=w)[0] for w in (None, f"ricker:{peak}")
    )
    assert given > none - 0.5


def test_absorption_follows_its_law():
    times, absorption = np.arange(400) * DT, Absorption(DT, 400, 0.2, 1 / 100, 70)
    for frequency in (15, 40):
        wave = np.cos(2 * np.pi * frequency * times).astype(np.float32)[None, None]
        wanted = wave * np.exp(-np.pi * frequency * np.maximum(times - 0.2, 0) / 100)
        got = absorption.absorbed(backends.select("numpy"), wave)
        assert decibels(wanted[..., 10:-10], (got - wanted)[..., 10:-10]) > 22


@pytest.mark.parametrize(("rows", "marine"), [(LAND, False), (SEA, True)])
def test_automatic_picks_follow_the_primaries(rows, marine):
    velocity = survey_of(layered(rows, 100 + np.arange(70) * 18.0, free_surface=marine)[0]).velocity
    times, wanted = picks(rows)
    assert velocity.top == pytest.approx(rows[0][1], rel=0.03)
    assert np.interp(times, *velocity.functions[0].T) == pytest.approx(wanted, rel=0.07)


def test_first_breaks_are_no_generator():
    gathers, truth = layered()
    direct = 3 * np.abs(truth).max() * np.sinc((TIMES - 0.04 - gathers.offsets[:, None] / 1900) * 40) ** 3
    method = gpuime.Feedback(most_generators=2)
    chosen = gpuime.demultiple(gathers.with_data(gathers.data + direct), method, velocity=picks(LAND)).record["chosen"]
    assert float(chosen["feedback"]["generators (s)"].split(",")[0]) == pytest.approx(picks(LAND)[0][0], abs=0.01)
