"""Each fault is put on the data and on the truth alike, so the noise must stay and only the multiples go."""

import json
from functools import cache

import numpy as np
import pytest
import scipy.signal

import gpuime
from gpuime import backends
from gpuime.apply.sources import InMemory
from gpuime.apply.thin import gathered
from gpuime.core.settings import Settings
from gpuime.fit.preparation import prepared
from gpuime.io import inputs
from tests import earths, seas
from tests.synthetic import DT, LAND, decibels, layered, picks, ricker

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
OFFSETS = 20 + np.arange(48) * 20.0


@cache
def land():
    gathers, primaries = layered(LAND, OFFSETS, 450)
    return gathers.data, primaries


def through_the_screen(data, offsets=OFFSETS, backend=None, **options):
    """The screened gather at the data's scale, the traces of each fault, and the sampler."""
    source, backend = InMemory.of(gpuime.Gathers(data, dt=DT, offsets=offsets)), backend or backends.host()
    sampler = prepared(source, gathered(source), inputs.load(Settings(**options)))
    packed = sampler.pipeline.pack(np.arange(1), backend)
    got = packed.through_the_screen(packed.dense(backend, backend.upload(packed.arrays | packed.screening_tables)))
    faulty = packed.found(backend.download(got.faults))["faulty"]
    traces = backend.download(got.batch.loaded)[0, packed.slots] * packed.geometry.scales[0]
    return traces, {name: [trace for trace, _ in rows] for name, rows in faulty.items()}, sampler


def on(rows, values):
    noise = np.zeros_like(land()[0])
    noise[rows] = values
    return noise


def swell(seed=0):
    band = scipy.signal.butter(4, (0.5, 2.5), "band", fs=1 / DT, output="sos")
    noise = scipy.signal.sosfiltfilt(band, np.random.default_rng(seed).normal(size=(2, 2450)))[:, 1000:1450]
    return noise / noise.std()


def ground_roll():
    times = np.arange(450) * DT - 0.1
    phases = [(np.pi * peak * (times - OFFSETS[:, None] / speed)) ** 2 for speed, peak in ((450, 8), (520, 7))]
    return sum((1 - 2 * a) * np.exp(-a) for a in phases) * np.abs(land()[0]).max()


def faults():
    """By name: the traces that have it, and the noise."""
    data = land()[0]
    return {
        "noisy": ([0, 20, 21], on([0, 20, 21], np.random.default_rng(0).normal(0, 10 * data.std(), (3, 450)))),
        "spiky": ([17], on((17, 300), 1e5 * data.max())),
        "swell": ([3, 30], on([3, 30], 3 * data.std() * swell())),
        "bias": ([5, 6, 40], on([5, 6, 40], data.max() * np.array([[0.1], [-0.05], [3]]))),
        "reversed": ([1, 2, 25, 47], on([1, 2, 25, 47], -2 * data[[1, 2, 25, 47]])),
    }


def clean_gathers():
    data, _, _ = earths.logged()
    rough = earths.shifted(data, *np.random.default_rng(0).normal([[[0]], [[1]]], [[[0.003]], [[0.2]]], (2, 64, 1)))
    yield from ((land()[0], OFFSETS), (land()[0][::6], OFFSETS[::6]), (data, earths.OFFSETS), (rough, earths.OFFSETS))
    for depth, near, step in ((75, 150, 20.0), (400, 100, 50.0)):
        gathers = seas.streamer_gather(depth, near, step)[0]
        yield gathers.data, gathers.offsets


def test_sound_gathers_pass_bit_for_bit():
    for data, offsets in clean_gathers():
        traces, found, sampler = through_the_screen(data, offsets)
        assert not found and sampler.pipeline.screen.ground_roll is None
        assert np.array_equal(traces, np.float32(data))


def test_every_fault_is_found_on_its_traces_and_on_every_back_end(backend):
    traces, found, _ = through_the_screen(land()[0] + sum(noise for _, noise in faults().values()), backend=backend)
    assert found == {name: rows for name, (rows, _) in faults().items()}
    assert decibels(land()[0], traces - land()[0]) > 25


def test_ground_roll_is_found_and_taken_out_on_every_back_end(backend):
    traces, _, sampler = through_the_screen(land()[0] + ground_roll(), backend=backend, velocity=picks(LAND))
    fastest, slowest = (1 / each for each in sampler.pipeline.screen.ground_roll.slownesses)
    assert 200 < slowest < 450 and 520 < fastest < 750
    assert decibels(ground_roll(), traces - land()[0]) > 17


def test_clipped_traces_are_named():
    limit = 0.4 * np.abs(land()[0]).max()
    wanted = np.flatnonzero((np.abs(land()[0]) > limit).sum(axis=1) >= 3).tolist()
    assert wanted and through_the_screen(land()[0].clip(-limit, limit))[1]["clipped"] == wanted


@pytest.mark.parametrize("fault", ["all", "reversed"])
def test_the_noise_stays_and_the_multiples_go(fault):
    data, truth = land()
    signs = np.where(np.isin(np.arange(48), faults()["reversed"][0]), -1, 1)[:, None]
    noise = sum(noise for name, (_, noise) in faults().items() if name != "reversed") * (fault == "all")
    gathers = gpuime.Gathers(signs * data + noise, dt=DT, offsets=OFFSETS)
    result = gpuime.demultiple(gathers, gpuime.Iss(), velocity=picks(LAND), gain=0)
    multiples = signs * (data - truth)
    assert decibels(multiples, result.multiples.data - multiples) > 13
    assert decibels(multiples[[1, 17, 25]], (result.multiples.data - multiples)[[1, 17, 25]]) > 10
    assert result.record["screening"]["faults"]["reversed"]["traces"] == [2, 3, 26, 48]


@pytest.mark.parametrize("model_too", [False, True])
def test_a_given_model_may_be_reversed_with_the_data_or_not(model_too):
    (data, truth), signs = land(), np.where(np.arange(48) % 9 == 4, -1, 1)[:, None]
    gathers = gpuime.Gathers(signs * data, dt=DT, offsets=OFFSETS)
    result = gpuime.subtract(gathers, (data - truth) * (signs if model_too else 1))
    assert decibels(data - truth, result.primaries.data - signs * truth) > 25


def test_a_wild_offset_and_an_absurd_sample_pass_through():
    (data, truth), offsets = land(), np.where(np.arange(48) == 7, 99_999, OFFSETS)
    noisy = data + on((30, 100), 1e30)
    result = gpuime.demultiple(
        gpuime.Gathers(noisy, dt=DT, offsets=offsets), gpuime.Iss(), velocity=picks(LAND), gain=0
    )
    assert np.array_equal(result.primaries.data[[7, 30]], noisy[[7, 30]])
    assert result.record["screening"]["faults"]["wild offset"]["traces"] == [8]
    others = np.setdiff1d(np.arange(48), [7, 30])
    assert decibels((data - truth)[others], (result.primaries.data - truth)[others]) > 13


def test_info_the_run_and_its_record_say_what_and_where(cli):
    data = np.stack([land()[0], land()[0] + faults()["spiky"][1], land()[0] + faults()["bias"][1]]) + ground_roll()
    gpuime.write("in.sgy", gpuime.Gathers(data, dt=DT, offsets=OFFSETS, cdp=[11, 12, 13]))
    for said in (cli("info in.sgy").out, cli("run decon in.sgy out.sgy").out):
        said = " ".join(said.split())
        assert "Spikes or bursts are on 1 trace (trace 66 in CDP 12)" in said and "ground roll at" in said
    with open("out.sgy.json") as file:
        assert json.load(file)["screening"]["faults"]["spiky"] == {"count": 1, "traces": [66], "gathers": ["CDP 12"]}


def test_a_direct_wave_that_a_gain_makes_faint_is_still_muted():
    gathers, times = seas.streamer_gather(400, 100)[0], seas.TIMES
    direct = ricker(times - 0.04 - gathers.offsets[:, None] / 1500) * 100 / gathers.offsets[:, None]
    data = (gathers.data + np.abs(gathers.data).max() * direct) * times**2
    assert 0.11 < through_the_screen(data, gathers.offsets)[2].sample(backends.host()).breaks.end < 0.3


@pytest.mark.parametrize("name", ["field/viking_cmp807.sgy", "field/cdp700.su", "outside/viking_shots.su"])
def test_sound_field_records_raise_no_alarm(cli, public_data, name):
    assert " on " not in cli(f"info {public_data / name}").out.partition("Suspect")[2]
