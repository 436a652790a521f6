"""What the internal methods make of tied wells."""

from dataclasses import replace

import numpy as np
import pytest

import gpuime
from gpuime import backends
from gpuime.apply.job import Job
from gpuime.core.layers import Layers
from gpuime.fit.estimates.environment import Environment
from tests import earths
from tests.conftest import need
from tests.cuda import cupy_names
from tests.emulator.device import Device
from tests.synthetic import LAND, attenuation, decibels, layered, picks, streamer
from tests.wells import TIMES, beds, pair, rows, section, structure, thickened

AT_THE_START = {"well": rows(beds()), "well_at": "cdp=1"}


def by_trace(data, truth, result):
    return np.array([decibels(m, m - got) for m, got in zip(data - truth, result.multiples.data, strict=True)])


def test_interbed_follows_the_horizons_and_improves_the_tie():
    data, truth = structure()
    result = gpuime.demultiple(section(data), gpuime.Interbed(), **AT_THE_START)
    assert by_trace(data, truth, result)[-5:].mean() > 8 and result.record["chosen"]["interbed"]["pseudo-wells"]
    correlation = result.record["wells"][0]["correlation_to_primaries"]
    assert 1 - correlation["after"] < (1 - correlation["before"]) / 3
    assert not gpuime.demultiple(section(data), gpuime.Interbed(layers=rows(beds()))).multiples.data.any()


def test_each_well_of_a_volume_serves_the_traces_around_it():
    """Two earths that share no bed, and a third well that belongs to neither."""
    inline, crossline = np.indices((8, 5)).reshape(2, -1)
    data, truth = np.stack([pair(beds(1)), pair(beds(2))], axis=1)[:, inline // 4]
    wells = {
        "well": [rows(beds(1)), rows(beds(2)), rows(beds(3))],
        "well_at": ["inline=12,crossline=4", {"inline": 15, "crossline": 4}, "inline=10,crossline=0"],
    }
    with pytest.warns(UserWarning, match="well 3 at inline=10,crossline=0 does not tie"):
        result = gpuime.demultiple(
            section(data, inline=inline + 10, crossline=2 * crossline), gpuime.Interbed(), **wells
        )
    assert by_trace(data, truth, result)[(inline < 3) | (inline > 4)].min() > 10


@pytest.mark.parametrize("method", [gpuime.Iss(), gpuime.Marchenko()], ids=lambda each: each.name)
def test_the_scale_is_interpolated_between_wells(method):
    weak = rows(beds())
    weak[:, 2] = 2 * (weak[:, 1] * weak[:, 2] / 4000) ** 0.6 * 2000 / weak[:, 1]  # the same times, smaller contrasts
    data, truth = np.repeat(np.stack([pair(beds()), pair(Layers.from_rows(weak))], axis=1), 4, axis=1)
    wells = {"well": [rows(beds()), weak], "well_at": ["cdp=3", "cdp=6"]}
    model = gpuime.predict(section(data), method, **wells).data
    strong, faint = (np.vdot(model[n], (data - truth)[n]) / np.vdot(model[n], model[n]) for n in (0, 7))
    assert strong / faint == pytest.approx(1, abs=0.3)  # with one scale for both, it is 2.7


@pytest.mark.parametrize("method", [gpuime.Iss(), gpuime.Feedback(), gpuime.Marchenko()], ids=lambda each: each.name)
def test_a_well_calibrates_the_methods_that_use_the_data(method):
    data, truth = structure()[:, :8] * np.exp(0.8 * np.sin(4 * TIMES))
    gathers, weights = section(data, noise=0.005), np.exp(-0.8 * np.sin(4 * TIMES))
    blind, tied = (gpuime.demultiple(gathers, method, **options) for options in ({}, AT_THE_START))
    errors = [(data - truth - result.multiples.data) * weights for result in (blind, tied)]
    assert decibels(*errors) > 3 and tied.record["chosen"][method.name]["scale"] == "from the wells"


@pytest.mark.parametrize("method", [gpuime.Marchenko(), gpuime.Interbed()], ids=lambda each: each.name)
def test_a_wrong_well_changes_nothing(method):
    gathers = section(structure()[0])
    with pytest.warns(UserWarning, match="does not tie"):
        wrong = gpuime.demultiple(gathers, method, well=rows(beds(5)), well_at="cdp=9")
    assert wrong.multiples.data.any()
    assert np.array_equal(wrong.multiples.data, gpuime.demultiple(gathers, method).multiples.data)


def test_an_echo_that_no_surface_method_bears_out_does_not_silence_a_well(monkeypatch):
    of = Environment.of
    monkeypatch.setattr(Environment, "of", lambda survey: replace(of(survey), marine="of an echo", reverberates=True))
    monkeypatch.setattr("gpuime.fit.auto.chooser._shows_signs", lambda candidates: True)
    data, truth = structure()[:, :8]
    blind, tied = (gpuime.demultiple(section(data), gpuime.Auto(), **options) for options in ({}, AT_THE_START))
    assert not blind.multiples.data.any() and by_trace(data, truth, tied).mean() > 8


def test_a_right_well_takes_nothing_where_the_multiples_are_gone():
    assert not gpuime.demultiple(section(structure()[1]), gpuime.Auto(), **AT_THE_START).multiples.data.any()


@pytest.mark.slow
def test_auto_joins_the_log_and_the_data_on_gathers():
    data, truth, velocity = earths.logged()
    gathers = earths.as_gathers(np.array([data] * 3))
    result = gpuime.demultiple(gathers, gpuime.Auto(), velocity=velocity, **AT_THE_START)
    assert "run marchenko+interbed" in result.record["auto"]["command"]
    assert decibels(earths.steep(data - truth), earths.steep(result.primaries.data[1] - truth)) > 12


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"source": "line"}, {"nmo_applied": True}, {"supergather": 3}], ids=str)
def test_other_kinds_of_gathers(options):
    """The log's first layer is 30 ms too thin, as under another datum."""
    offsets = np.arange(48) * 15.0
    one, truth = layered(LAND, offsets, 400, source=options.get("source", "point"))
    data, log = one.data, rows(thickened(Layers.from_rows(LAND), top=-0.03))
    if options.get("nmo_applied"):  # flat, with no velocities to undo that
        data, truth = (np.tile(each[0], (48, 1)) for each in (data, truth))
    gathers = gpuime.Gathers(np.array([data] * 3), dt=one.dt, offsets=offsets)
    assert attenuation(gathers, truth, gpuime.Interbed(), well=log, well_at="cdp=2", **options) > 15


@pytest.mark.slow
def test_the_shot_domain_takes_the_gain_and_shows_the_tie():
    one, _ = layered(LAND, np.arange(24) * 25.0, 300)
    line = streamer(one.with_data(one.data * np.arange(300) ** 2), 30)
    result = gpuime.demultiple(line, gpuime.Iss(domain="shot"), velocity=picks(LAND), well=LAND, well_at="cdp=1040")
    power, _, origin = result.record["chosen"]["iss"]["gain in the data"][2:].partition(" ")
    assert float(power) == pytest.approx(2, abs=0.3) and origin == "by the wells"
    correlation = result.record["wells"][0]["correlation_to_primaries"]
    assert correlation["after"] > correlation["before"]


@pytest.mark.parametrize("backend", ["numba", "cuda"], indirect=True)
@pytest.mark.parametrize("stacked", [True, False])
@pytest.mark.slow
def test_back_ends_and_batches_agree(backend, stacked, monkeypatch):
    if stacked:
        gathers, wells = section(structure()[0, :9]), [rows(beds()), rows(thickened(beds(), 0.02, 0.04 / 3))]
    else:
        one, _ = layered(LAND, 15 + np.arange(13) * 31.0, 281, 20)
        gathers, wells = gpuime.Gathers(np.array([one.data] * 9), dt=one.dt, offsets=one.offsets), [LAND, LAND]
    options = {"well": wells, "well_at": ["cdp=1", "cdp=9"], "velocity": None if stacked else picks(LAND)}
    wanted = gpuime.predict(gathers, gpuime.Interbed(), backend="numpy", **options).data
    device = backends.select(backend.name).xp
    if isinstance(device, Device):
        device.counts.clear()
    else:
        monkeypatch.setattr(Job, "fit", lambda job, backend, memory: None)  # one gather a batch
    got = gpuime.predict(gathers, gpuime.Interbed(), backend=backend.name, **options).data
    assert wanted.any() and decibels(wanted, got - wanted) > 55
    if isinstance(device, Device):
        assert [device.counts[name] for name in ("upload", "synchronisation", "hidden synchronisation")] == [1, 1, 0]
        need(None if cupy_names.cupy else "CuPy is not installed")
        assert cupy_names.problems(device.used) == []
