"""Marchenko, ISS elimination and model-based prediction."""

import numpy as np
import pytest

import gpuime
from gpuime.core.layers import Layers
from gpuime.core.wavelet import Wavelet
from gpuime.io.tables.layers import read_layers
from gpuime.modelling.reflectivity import plane_wave, reflection_response
from gpuime.predict.internal.response import Earth
from tests.synthetic import DT, LAND, attenuation, decibels, layered, picks


def normal_incidence(rows=LAND):
    data, primaries = plane_wave(Layers.from_rows(rows), DT, 600, Wavelet.ricker(25))
    return gpuime.Gathers(data[None] * 1e4, dt=DT), primaries[None] * 1e4


@pytest.mark.parametrize(
    "method", [gpuime.Iss(eliminate=True), gpuime.Marchenko(), gpuime.Interbed()], ids=lambda m: m.name
)
def test_elimination_has_the_right_amplitudes_at_normal_incidence(method):
    """With one scalar, since the matching repairs amplitudes too."""
    gathers, primaries = normal_incidence()
    multiples = (gathers.data - primaries)[0]

    def scored(each):
        model = gpuime.predict(gathers, each, wavelet="ricker:25").data[0]
        return decibels(multiples, multiples - model * (model @ multiples) / (model @ model))

    assert scored(method) > 18
    assert method.name == "interbed" or scored(method) > scored(gpuime.Iss()) + 1.5  # interbed drops weak events


@pytest.mark.parametrize("method", [gpuime.Iss(eliminate=True), gpuime.Marchenko()], ids=lambda m: m.name)
def test_the_prediction_has_true_amplitude_with_no_matching(method):
    gathers, primaries = normal_incidence()
    multiples = gathers.data - primaries
    assert decibels(multiples, gpuime.predict(gathers, method, wavelet="ricker:25").data - multiples) > 17


def test_marchenko_on_a_gather_that_passes_the_critical_angle():
    assert attenuation(*layered(offsets=np.arange(130) * 12.0), gpuime.Marchenko()) > 12


def test_compensation_restores_the_reflection_coefficients():
    gathers, primaries = normal_incidence()
    impedance = np.array([v * rho for _, v, rho in LAND])
    losses = np.cumprod(np.r_[1, 1 - (np.diff(impedance) / (impedance[1:] + impedance[:-1]))[:-1] ** 2])
    at = np.rint(picks(LAND)[0] / DT).astype(int)
    kept = gpuime.demultiple(gathers, gpuime.Marchenko(compensate=True), wavelet="ricker:25").primaries.data
    assert kept[0, at] == pytest.approx(primaries[0, at] / losses, rel=0.03)


def test_a_breakdown_is_counted_and_never_written(monkeypatch):
    monkeypatch.setattr("gpuime.fit.estimates.scale_and_q.ScaleAndQ.earth", lambda *arguments: Earth(1.5))
    monkeypatch.setattr("gpuime.fit.matching.significance.Verdict.trust", 1.0)
    gathers, _ = layered()
    result = gpuime.demultiple(gathers, gpuime.Marchenko())
    assert sum(result.record["counts"].values()) > 10
    assert decibels(gathers.data, result.multiples.data) > 10


def test_interbed_from_a_model_that_is_too_strong():
    rows = [(h, v, (v * rho) ** 1.1 / v) for h, v, rho in LAND]
    assert attenuation(*layered(), gpuime.Interbed(layers=rows)) > 20


def test_passes_refine_picked_reflectivity():
    assert (
        attenuation(*normal_incidence(), gpuime.Interbed())
        > attenuation(*normal_incidence(), gpuime.Interbed(passes=1)) + 2
    )


@pytest.mark.parametrize(("error", "left"), [(0.1, 13.6), (0.3, 3.2)])
def test_an_error_in_the_deep_coefficient_counts_twice(error, left):
    def multiple(deep):
        rows = ((400, 2000, 1), (600, 2000, 2), (0, 2000, 2 * (1 + deep) / (1 - deep)))
        return np.subtract(*plane_wave(Layers.from_rows(rows), DT, 450, Wavelet.ricker(25)))

    assert decibels(multiple(0.3), multiple(0.3 * (1 + error)) - multiple(0.3)) == pytest.approx(left, abs=0.06)


def las(depth_unit, sonic_unit, rows):
    head = "~V\nVERS. 2.0 :\nWRAP. NO :\n~W\nNULL. -999.25 :\n~C\n"
    head += f"DEPT.{depth_unit} :\nDT.{sonic_unit} :\nRHOB.g/cc :\n~A\n"
    return head + "\n".join(" ".join(map(str, row)) for row in rows)


@pytest.mark.parametrize(("depth_unit", "sonic_unit", "metres"), [("M", "us/m", 1), ("FT", "US/F", 0.3048)])
def test_a_well_log_gives_the_layers_response(tmp_path, depth_unit, sonic_unit, metres):
    depth = np.arange(100, 1200, 0.25) + 0.125
    layer = np.searchsorted(np.cumsum([row[0] for row in LAND[:-1]]), depth)
    rows = np.c_[depth / metres, 1e6 * metres / np.array(LAND)[layer, 1], np.array(LAND)[layer, 2]]
    rows[50:90, 1], rows[2500:2520, 2] = -999.25, -999.25
    (tmp_path / "well.las").write_text(las(depth_unit, sonic_unit, rows[::-1]))
    omega = 2 * np.pi * np.linspace(5, 50, 40) - 1j
    got, wanted = (
        reflection_response(m, 0 * omega.real, omega)[0]
        for m in (read_layers(tmp_path / "well.las"), Layers.from_rows(LAND))
    )
    assert decibels(np.abs(wanted), np.abs(got - wanted)) > 25  # blocking spreads each step over 2 ms


@pytest.mark.parametrize(
    ("text", "said"),
    [(las("M", "us/m", [(1, 500, 2)]), "three sonic"), (las("M", "x", [(1, 2, 3)]).replace("DT.", "GR."), "no sonic")],
)
def test_a_useless_log_is_refused(tmp_path, text, said):
    (tmp_path / "well.las").write_text(text)
    with pytest.raises(gpuime.GpuimeError, match=said):
        read_layers(tmp_path / "well.las")
