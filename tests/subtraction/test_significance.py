"""The verdict must be right both ways."""

import json
from pathlib import Path

import numpy as np
import pytest

import gpuime
from gpuime import backends
from gpuime.fit.matching.significance import judge
from gpuime.signal.spectrum import estimate_band
from tests.earths import TIMES, as_gathers, logged, steep
from tests.synthetic import DT, decibels, layered, ricker


def band_limited(seed, shape):
    white = np.random.default_rng(seed).standard_normal(shape)
    return np.fft.irfft(np.fft.rfft(white) * np.abs(np.fft.rfft(ricker((np.arange(shape[-1]) - 50) * DT))), shape[-1])


@pytest.mark.parametrize("seed", range(3))
def test_multiples_are_found_under_noise_as_strong_as_they_are(seed):
    data, truth, picks = logged(seed)
    noise = band_limited(seed, data.shape) / TIMES
    noise *= 10 ** (decibels(steep(data - truth), steep(noise)) / 20)
    result = gpuime.demultiple(as_gathers(data + noise), gpuime.Iss(), velocity=picks)
    verdict = result.record["verdicts"]["iss"]
    assert verdict["found"] and verdict["correlation"] > 2 * verdict["control_correlation"]
    assert picks[0][0] < verdict["times"][0] < verdict["times"][1] <= TIMES[-1]
    assert decibels(steep(data - truth), steep(result.primaries.data - noise - truth)) > 3


@pytest.mark.parametrize("seed", range(3))
def test_none_are_found_where_there_are_none(seed):
    _, truth, picks = logged(seed)
    result = gpuime.demultiple(as_gathers(truth), gpuime.Iss(), velocity=picks)
    assert not result.record["verdicts"]["iss"]["found"] and np.array_equal(result.primaries.data, truth)


@pytest.mark.parametrize("seed", range(3))
def test_a_model_from_another_earth_is_refused(seed):
    data, other = logged(seed)[0], logged((seed + 1) % 3)
    result = gpuime.subtract(as_gathers(data), other[0] - other[1])
    assert not result.record["verdicts"]["subtract"]["found"] and not result.multiples.data.any()


def test_significance_is_in_standard_deviations():
    """For unrelated traces it is a unit Gaussian, though each gather repeats one trace twenty times."""
    backend, found = backends.select("numpy"), []
    for seed in range(150):
        data, model = np.repeat(band_limited(seed, (2, 1, 1, 500)), 20, axis=2).astype(np.float32)
        found.append(judge(backend, estimate_band(data[0], DT), data, model[None], [range(1)], True).significance)
    assert abs(np.mean(found)) < 0.25 and 0.8 < np.std(found) < 1.25


def test_the_run_says_it_and_stores_it(cli):
    gathers, primaries = layered()
    for name, traces, words in (("with", gathers.data, "were found, between"), ("without", primaries, "Nothing is")):
        gpuime.write(f"{name}.sgy", gathers.with_data(traces))
        assert words in cli(f"run iss {name}.sgy {name}.out").out
        record = json.loads(Path(f"{name}.out.json").read_text())
        assert record["verdicts"]["iss"]["found"] == (name == "with") == (record["energy_removed"] > 0)
    assert json.loads(Path("with.out.json").read_text())["warnings"] == []
