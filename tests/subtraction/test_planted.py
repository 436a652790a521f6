"""What the planted primaries say, against what happens to the true ones."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import gpuime
from tests.synthetic import DT, decibels, mirrored, ricker

pytestmark = pytest.mark.slow

TIMES, OFFSETS, FIRST = np.arange(700) * DT, np.arange(48) * 25.0, 0.5
FLAT = {"nmo_applied": True, "velocity": 2500, "gain": 0}


@cache
def events(seed, moveout=0.0):
    """Dense and random, with that residual moveout at the far offset, s."""
    random = np.random.default_rng(seed)
    apexes = random.uniform(FIRST, TIMES[-1], 300)
    lags = TIMES - apexes[:, None, None] - moveout * (OFFSETS[:, None] / OFFSETS[-1]) ** 2
    return np.tensordot(random.standard_normal(len(apexes)), ricker(lags), 1)


def gathers_of(data):
    return gpuime.Gathers(data, dt=DT, offsets=OFFSETS)


def figures(result, primaries):
    """Of the primaries' amplitude that is kept: what the run says, and the truth."""
    (said,) = result.record["assessments"].values()
    counted = primaries * (TIMES > FIRST + 0.2)
    return said["primaries_kept"], 1 - np.vdot(result.multiples.data, counted) / np.vdot(counted, counted)


def over_seeds(run):
    """The mean of both figures. One draw of the true primaries scatters by some 3 points."""
    return np.mean([figures(run(events(seed), events(seed + 10, 0.1)), events(seed)) for seed in range(3)], axis=0)


@pytest.mark.parametrize(("window", "traces", "damage"), [(1.0, 48, 0), (0.02, 1, 0.08), (0.012, 1, 0.12)])
def test_a_matching_from_harmless_to_too_free(window, traces, damage):
    options = {"subtraction": "least-squares", "match_window": window, "match_traces": traces}
    said, true = over_seeds(lambda p, m: gpuime.subtract(gathers_of(p + m), m, **options))
    assert 1 - true == pytest.approx(damage, abs=0.04) and said == pytest.approx(true, abs=0.05)


@pytest.mark.parametrize(
    ("gap", "length", "damage"),
    [(0.2, 0.04, 0.05), (0.1, 0.3, 0.2), (0.028, 0.1, 0.2), (0.012, 0.1, 0.7), (0.004, 0.1, 1)],
)
def test_a_deconvolution_from_harmless_to_erased(gap, length, damage):
    method = gpuime.Decon(gap=gap, length=length)
    said, true = over_seeds(
        lambda p, m: gpuime.demultiple(gathers_of(p + m), method, subtraction="least-squares", **FLAT)
    )
    assert 1 - true == pytest.approx(damage, abs=0.1) and said == pytest.approx(true, abs=0.05)


def test_a_stage_that_would_erase_the_stack_is_not_applied_and_the_run_says_why(cli):
    """A model of the primaries themselves is as real as any, and planted ones pass it."""
    primaries = events(0)
    gpuime.write("in.sgy", gathers_of(primaries + 0.2 * events(10, 0.1)))
    gpuime.write("model.sgy", gathers_of(primaries))
    said = cli("subtract in.sgy model.sgy out.sgy").out
    assert "is not applied" in said and "of the stack" in said
    assert Path("out.sgy").read_bytes() == Path("in.sgy").read_bytes()
    assert not json.loads(Path("out.sgy.json").read_text())["assessments"]["subtract"]["applied"]


def test_the_run_prints_the_figure_that_it_stores(cli):
    multiples = events(10, 0.1)
    gpuime.write("in.sgy", gathers_of(events(0) + multiples))
    gpuime.write("model.sgy", gathers_of(multiples))
    said = cli("subtract in.sgy model.sgy out.sgy --qc qc").out
    stored = json.loads(Path("out.sgy.json").read_text())["assessments"]["subtract"]
    words = f"{stored['primaries_kept']:.0%} of planted primaries"
    assert stored["applied"] and words in said and words in Path("qc/index.html").read_text()


@pytest.mark.parametrize("seed", range(2))
def test_a_prediction_whose_polarity_changes_from_place_to_place(seed):
    """No filter for the survey fits it, so only windows can find it. They must still spare the primaries."""
    primaries, multiples = events(seed), events(seed + 10, 0.15)
    model = multiples * np.where(TIMES < 1.65, 1, -1)
    result = gpuime.subtract(gathers_of(primaries + multiples), model)
    assert decibels(multiples, result.primaries.data - primaries) > 6 and figures(result, primaries)[1] > 0.9


def test_a_prediction_is_subtracted_only_where_it_is_real():
    early, late, real, spared = TIMES < 1.6, TIMES > 2, TIMES > 2.2, []
    for seed in range(4):
        primaries, multiples = events(seed), 1.5 * events(seed + 10, 0.15)
        model = np.where(late, multiples, 1.5 * events(seed + 20, 0.15))
        result = gpuime.subtract(gathers_of(primaries + multiples * late), model)
        assert decibels(multiples[:, real], (result.primaries.data - primaries)[:, real]) > 8
        spared.append(decibels(primaries[:, early], result.multiples.data[:, early]))
    assert np.mean(spared) > 15


def test_an_image_does_no_harm_where_there_is_no_sea():
    """Two contrasts of density that dip against each other, by 3 and 6 degrees."""
    shots, channels = np.indices((80, 30)).reshape(2, -1)
    pairs = np.stack([np.c_[n * 25.0, 0 * n] for n in (shots, shots + channels)], axis=1)
    upper, lower = (np.array([-np.sin(dip), 0, np.cos(dip)]) for dip in np.radians([-3, 6]))
    down, turning = (-0.4, lower, 420), (-0.4, upper, 260)
    primaries = mirrored(pairs, [(0.4, upper, 260)], 400) + 0.84 * mirrored(pairs, [down], 400)
    multiples = sum(0.84 * mirrored(pairs, [down, *[turning, down] * order], 400) for order in (1, 2))
    places = {"source_xy": pairs[:, 0], "receiver_xy": pairs[:, 1], "cdp": 2 * shots + channels + 1}
    gathers = gpuime.Gathers(primaries + multiples, dt=DT, offsets=channels * 25.0, **places)
    output = gpuime.demultiple(gathers, gpuime.Wedecon(), velocity=1500, supergather=2).primaries.data
    assert decibels(multiples, output - primaries) > -0.3
