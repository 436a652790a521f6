"""Ghosts, a minimum-phase source, near gaps, gains and stacks."""

from dataclasses import replace

import numpy as np
import pytest

import gpuime
from tests import seas
from tests.seas import TIMES, streamer_gather
from tests.synthetic import DT, decibels, picks

pytestmark = pytest.mark.slow


def scored(gathers, truth, method, depth, **options):
    result = gpuime.demultiple(gathers, method, velocity=picks(seas.rows(depth)), **options)
    weights = seas.steep(gathers)
    figure = decibels((gathers.data - truth) * weights, (result.primaries.data - truth) * weights)
    return figure, result.record["chosen"][method.name], result


def test_the_source_and_its_ghosts_are_found():
    figure, chosen, result = scored(*streamer_gather(300, 120), gpuime.Srme(), 300)
    assert figure > 18 and "tow depths" in chosen["source"] and chosen["gain in the data"] == "none"
    assert result.record["warnings"] == []


@pytest.mark.parametrize("method", [gpuime.Mwd(), gpuime.Wedecon()], ids=["mwd", "wedecon"])
def test_an_image_leaves_a_gather_with_no_surface_multiples_alone(method):
    """It can turn one primary into the next, with a sure verdict, and would take a third of this gather's energy."""
    layers = ((97, 1500, 1.0), (220, 2900, 2.2), (180, 2800, 2.3), (160, 2500, 2.3), (0, 2600, 2.3))
    gathers, truth = seas.gather_over(layers, 100 + 20.0 * np.arange(50), 1.0, (6.0, 8.0))
    with pytest.warns(UserWarning) as caught:
        result = gpuime.demultiple(gathers.with_data(truth.reshape(gathers.data.shape)), method)
    assert not result.multiples.data.any()
    assert any("neither the sea floor's echo nor a source" in str(each.message) for each in caught)


def test_tow_depths_come_from_the_option_or_the_headers(tmp_path):
    gathers, truth = streamer_gather(300, 120, tows=(6.0, 25.0))
    gpuime.write(tmp_path / "in.sgy", replace(gathers, source_depth=6, receiver_depth=25))
    figure, chosen, _ = scored(gpuime.read(tmp_path / "in.sgy"), truth, gpuime.Srme(), 300, gain=0)
    assert chosen["source"].endswith("6 and 25 m, from the headers")
    wrong, chosen, _ = scored(gathers, truth, gpuime.Srme(), 300, gain=0, tow_depths=(0, 0))
    assert chosen["source"].endswith("no ghosts, given") and figure > max(wrong + 2, 15)


def test_a_signature_is_used_with_its_phase():
    """A bubble at twice the water's period is beyond any safe filter."""
    gathers, truth = streamer_gather(120, 0)
    bubble = np.r_[1, np.zeros(29), 0.5]
    data, truth = (
        np.array([np.convolve(trace, bubble)[: len(TIMES)] for trace in each]) for each in (gathers.data, truth)
    )
    signature = np.convolve(np.fft.irfft(seas.source(2 * np.pi * np.fft.rfftfreq(256, DT)))[:100], bubble)
    right, reversed_ = (
        scored(gathers.with_data(data), truth, gpuime.Srme(), 120, gain=0, wavelet=(TIMES[: len(w)], w))[0]
        for w in (signature, signature[::-1])
    )
    assert right > 12 and right > reversed_ + 3


def test_near_offsets_are_solved_for_in_shallow_water(monkeypatch):
    case = (*streamer_gather(70, 140), gpuime.Srme(), 70)
    solved, chosen, _ = scored(*case, gain=0)
    monkeypatch.setattr("gpuime.fit.estimates.signature.cmp.SOLVED_TANGENTS", (9, 10))
    assert chosen["near offsets"] == "solved for" and solved > max(8, scored(*case, gain=0)[0] + 1)


@pytest.mark.parametrize(("method", "least"), [(gpuime.Srme(), 16), (gpuime.Mwd(), 9)], ids=["srme", "mwd"])
def test_a_gain_is_found(method, least):
    gathers, truth = streamer_gather(200, 100)
    gain = (TIMES + DT) ** 2
    _, chosen, result = scored(gathers.with_data(gathers.data * gain), truth * gain, method, 200)
    error = (result.primaries.data / gain - truth) * seas.steep(gathers)
    assert chosen["gain in the data"] == "t^2" and decibels((gathers.data - truth) * seas.steep(gathers), error) > least


@pytest.mark.parametrize("method", [gpuime.Srme(), gpuime.Mwd(), gpuime.Wedecon()], ids=lambda method: method.name)
def test_no_events_of_reversed_dip(method):
    """Late in the record, all that is real moves outward."""
    gathers, _ = streamer_gather(70, 0, 10.0, 70)
    removed = scored(gathers, gathers.data / 2, method, 70, gain=0)[2].multiples.data[20:, 250:380]
    spectrum = np.abs(np.fft.fft2(removed * np.outer(np.hanning(50), np.hanning(130)))[:, 5:30]) ** 2
    assert spectrum[4:20].sum() < 2e-3 * spectrum.sum()


@pytest.mark.parametrize(("method", "least"), [(gpuime.Srme(), 15), (gpuime.Mwd(), 8)], ids=["srme", "mwd"])
def test_a_stack_over_a_sloping_sea_floor(method, least, backend):
    gathers, truth = seas.stack(np.linspace(130, 190, 30))
    result = gpuime.demultiple(gathers, method, backend=backend.name)
    assert result.record["chosen"][method.name]["domain"].startswith("trace")
    assert decibels(gathers.data - truth, result.primaries.data - truth) > least


def test_by_shot_the_near_offsets_of_shallow_water_are_solved_for():
    gather, truth = seas.streamer_gather(150, 150.0, 20.0, 40)
    offsets, sources = np.tile(gather.offsets, 70), np.repeat(np.arange(70) * 20.0, 40)
    places = {"source_xy": np.c_[sources, 0 * sources], "receiver_xy": np.c_[sources + offsets, 0 * sources]}
    cdp, truth = np.rint((2 * sources + offsets) / 20), np.tile(truth, (70, 1))
    line = gpuime.Gathers(np.tile(gather.data, (70, 1)), dt=gather.dt, offsets=offsets, cdp=cdp, **places)
    result = gpuime.demultiple(line, gpuime.Srme(domain="shot"), velocity=picks(seas.rows(150)), tow_depths=(6, 8))
    weights = seas.steep(line) * ((sources > 300) & (sources < 700))[:, None]
    assert decibels((line.data - truth) * weights, (result.primaries.data - truth) * weights) > 13  # by moveout, 10
