"""auto: what it takes the data for, what it keeps, and the command that repeats it."""

import json
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import gpuime
from gpuime import GpuimeError
from gpuime.fit.estimates.environment import Environment
from gpuime.fit.estimates.signature import cmp
from tests.synthetic import LAND, SEA, decibels, layered, picks, survey_of

OFFSETS = 50 + 25.0 * np.arange(40)


@pytest.mark.parametrize(("rows", "near", "marine"), [(LAND, 50, False), (SEA, 50, True), (SEA, 250, True)])
def test_land_and_sea(rows, near, marine):
    gathers = layered(rows, OFFSETS + near - 50, 500, free_surface=marine)[0]
    environment = Environment.of(survey_of(gathers))
    assert (environment.form, bool(environment.marine)) == ("raw", marine)
    assert not marine or environment.depth == pytest.approx(180, rel=0.1)
    assert Environment.of(survey_of(gathers, nmo_applied=True)).form == "corrected"
    assert Environment.of(survey_of(replace(gathers, offsets=0))).form == "stacked"


def test_at_sea_surface_multiples_go_first_and_the_run_can_be_repeated(cli):
    gathers, truth = layered(SEA, OFFSETS, 450, free_surface=True)
    gpuime.write("a sea.sgy", gathers)
    said = cli("run auto", "a sea.sgy", "out.sgy", "--gain=0").out
    record, chosen = json.loads(Path("out.sgy.json").read_text()), gpuime.read("out.sgy").data
    assert record["parameters"]["method"].startswith("srme") and "from the sea" in said
    assert decibels(gathers.data - truth, chosen - truth) > 14
    assert record["auto"]["command"] in said
    cli("apply out.sgy.json", "a sea.sgy", "again.sgy")
    np.testing.assert_array_equal(gpuime.read("again.sgy").data, chosen)
    cli(*shlex.split(record["auto"]["command"])[1:], "--overwrite")
    assert decibels(gathers.data - truth, gpuime.read("out.sgy").data - truth) > 14


def test_nothing_is_estimated_twice(monkeypatch):
    calls, estimate = [], gpuime.Srme._estimate
    fit, fits = cmp._fitted, []
    monkeypatch.setattr(
        gpuime.Srme, "_estimate", lambda method, sample: calls.append(sample) or estimate(method, sample)
    )
    monkeypatch.setattr(cmp, "_fitted", lambda sample: fits.append(sample.settings.source) or fit(sample))
    tried = gpuime.fit(layered(SEA, OFFSETS, 450, free_surface=True)[0], gpuime.Auto(), gain=0).evidence
    assert len(calls) == sum("srme" in each.candidate for each in tried)
    assert any("wedecon" in each.candidate for each in tried) and sorted(fits) == ["line", "point"]


def test_on_land_only_internal_multiples_go():
    gathers, truth = layered(LAND, OFFSETS, 500)
    result = gpuime.demultiple(gathers, gpuime.Auto(), velocity=picks(LAND))
    assert result.record["parameters"]["method"] == "marchenko"
    assert decibels(gathers.data - truth, result.primaries.data - truth) > 8


def test_where_supergathers_hide_the_multiples_single_cmps_are_tried(monkeypatch):
    """Each CMP has its own earth, and is made to join its neighbours all the same."""
    monkeypatch.setattr("gpuime.fit.sampling.Sampler.supergather", lambda *arguments: 5)
    stretches = np.random.default_rng(0).uniform(0.75, 1.1, (5, len(LAND)))
    earths = [tuple((h * by, v, rho) for (h, v, rho), by in zip(LAND, each, strict=True)) for each in stretches]
    pairs = [layered(rows, OFFSETS + 5 * number, 500) for number, rows in enumerate(earths)]
    data, truth = np.array([gather.data for gather, _ in pairs]), np.array([truth for _, truth in pairs])
    line = gpuime.Gathers(data, dt=pairs[0][0].dt, offsets=OFFSETS + 5 * np.arange(5)[:, None])
    result = gpuime.demultiple(line, gpuime.Auto(), velocity=picks(LAND))
    assert "Supergathers show no multiples, so single CMPs are tried." in result.record["auto"]["reasons"]
    assert result.record["parameters"]["supergather"] == 1
    assert decibels(data - truth, result.primaries.data - truth) > 8


@pytest.mark.parametrize("rows", [LAND, SEA])
def test_primaries_are_left_alone_and_it_says_so(cli, rows):
    gathers, truth = layered(rows, OFFSETS, 450)
    gpuime.write("in.sgy", gathers.with_data(truth))
    assert "nothing is changed" in cli("run auto in.sgy out.sgy").out
    assert Path("out.sgy").read_bytes() == Path("in.sgy").read_bytes()


def test_it_stands_alone():
    gathers = gpuime.Gathers(np.ones((2, 50)), dt=0.004)
    for method in ([gpuime.Auto(), gpuime.Iss()], gpuime.Joint(methods=[gpuime.Auto()])):
        with pytest.raises(GpuimeError, match="give it alone"):
            gpuime.demultiple(gathers, method)
    with pytest.raises(GpuimeError, match="predict-only"):
        gpuime.predict(gathers, gpuime.Auto())
