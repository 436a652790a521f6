"""What long spreads, long lines and wide swaths need, on surveys that are small in all other ways."""

import numpy as np
import pytest

import gpuime
from gpuime.core.gathers import TRACE
from gpuime.predict.areal.band import BandMatrices
from gpuime.predict.areal.layout import Frame
from gpuime.predict.areal.line import Line
from gpuime.predict.areal.scratch import Scratch
from gpuime.predict.surface import long_spread
from gpuime.predict.surface.bounces import legs
from gpuime.signal.batch import single
from gpuime.signal.regularise import _unrounded
from tests import areas
from tests.synthetic import DT, LAND, SEA, decibels, layered, picks, streamer

HARD_FLOOR = ((120, 1500, 1.0), (260, 1900, 2.0), (420, 2300, 2.1), (0, 2900, 2.3))


def complex_noise(random, *shape):
    return single(random.standard_normal((*shape, 2)) @ [1, 1j])


@pytest.mark.parametrize("seed", range(3))
def test_spectra_on_disk_are_those_of_an_array(tmp_path, seed):
    random = np.random.default_rng(seed)
    frequencies, traces, piece = random.integers(3, 30, 3)
    spectra, values = (
        Scratch(tmp_path, 0).spectra(frequencies, traces, piece),
        complex_noise(random, frequencies, traces),
    )
    for some in spectra.pieces:
        spectra.put(some, values[:, some])
    assert np.array_equal(spectra[1:3], values[1:3])
    spectra[1:3] = values[1:3] = complex_noise(random, 2, traces)
    numbers = np.unique(random.integers(0, traces, 9))
    assert np.array_equal(spectra.of_traces(numbers), values[:, numbers]) and not list(tmp_path.iterdir())


@pytest.mark.parametrize(("nodes", "reach", "behind"), [(50, 21, 8), (31, 30, 9), (12, 5, 16)])
def test_a_band_solves_the_dense_system(backend, nodes, reach, behind):
    """It drops what falls outside the band, which is of the second order in a matrix as weak as this."""
    line, random = Line(np.arange(nodes) * 10.0, reach), np.random.default_rng(nodes)
    band, apart = BandMatrices(line, behind), np.arange(nodes) - np.arange(nodes)[:, None]
    stored = 0.2 * complex_noise(random, 2, 2, len(line.pairs)) * single(0.6 ** (line.second - line.first))
    weights = (apart <= reach) * np.sin(np.pi / 2 * np.clip(2 + 2 * apart / behind, 0, 1)) ** 2
    matrices, sides = stored[:, :, line.places] * weights
    wanted = np.linalg.solve(np.eye(nodes) + matrices, sides)[:, line.first, line.second]
    arrays = backend.upload({"matrices": stored[0], "sides": stored[1]})
    solved = band.solved(backend, *(band.matrices(backend, each) for each in arrays.values()))
    assert decibels(np.abs(wanted), np.abs(backend.download(band.stored(backend, solved)) - wanted)) > 40


def test_a_band_holds_waves_that_go_ahead_past_the_nyquist_wavenumber():
    band, wavenumber = BandMatrices(Line(np.arange(200) * 10.0, 120), 16), 1.2 * np.pi / 10
    wavenumbers, taper = band.wavenumbers(np.array([1.3 * 1500 * np.pi / 10]), 1500)
    peak = np.abs(np.fft.fft(np.exp(-1j * wavenumber * 10 * np.arange(band.width)), wavenumbers.shape[1])).argmax()
    assert wavenumbers[0, peak] == pytest.approx(wavenumber, rel=0.02) and taper[0, peak] > 0.9


@pytest.mark.slow
def test_a_line_in_a_band_loses_little_over_flat_layers():
    gather, truth = layered(SEA, np.arange(48) * 20.0, 300, 14, "point", True)
    line, middle, scores = streamer(gather, 90), slice(30 * 48, 31 * 48), []
    for aperture in (None, 400):
        result = gpuime.demultiple(line, gpuime.Srme(domain="shot", aperture=aperture), velocity=picks(SEA))
        scores.append(decibels(gather.data - truth, result.primaries.data[middle] - truth))
    assert result.record["chosen"]["srme"]["aperture (m)"] == 400 and scores[1] > max(10, scores[0] - 0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", [gpuime.Srme(domain="shot"), gpuime.Iss(domain="shot"), gpuime.Feedback(domain="shot", generators=(0.3,))]
)
def test_a_line_on_disk_gives_what_it_does_in_memory(monkeypatch, method):
    line = streamer(layered(SEA, np.arange(16) * 20.0, 160, 14, "point", True)[0], 30)
    recipe = gpuime.fit(line, method, velocity=picks(SEA), force=True)
    in_memory = gpuime.apply(recipe, line, predict_only=True).multiples.data
    monkeypatch.setattr("gpuime.predict.areal.scratch.SHARE", 0)
    monkeypatch.setattr("gpuime.predict.areal.shots.Shots.spare", 0)
    assert in_memory.any() and np.array_equal(gpuime.apply(recipe, line, predict_only=True).multiples.data, in_memory)


@pytest.mark.slow
def test_traces_that_are_streamed_give_the_sums_of_those_that_are_kept(monkeypatch):
    gathers = areas.tiny("streamer")[0]
    recipe = gpuime.fit(gathers, gpuime.Srme(domain="shot"), velocity=1500, force=True)
    kept = gpuime.apply(recipe, gathers, predict_only=True).multiples.data
    monkeypatch.setattr(legs, "KEPT_SHARE", 0)
    monkeypatch.setattr("gpuime.predict.surface.bounces.sums.STRETCHES", (1,))
    assert kept.any() and np.array_equal(gpuime.apply(recipe, gathers, predict_only=True).multiples.data, kept)


@pytest.mark.parametrize(("cables", "straight"), [(1, True), (2, False), (10, False)])
def test_a_few_shots_of_several_cables_are_no_line(cables, straight):
    shot, cable, channel = np.indices((3, cables, 300)).reshape(3, -1)
    table, behind = np.zeros(len(shot), TRACE), 150 + 25.0 * channel
    table["source_xy"][:, 0], table["live"] = 25.0 * shot, True
    table["receiver_xy"] = np.c_[25.0 * shot - behind, 100 * (cable - (cables - 1) / 2) + 2e-6 * behind**2]
    assert Frame.of([table]).straight == straight


@pytest.fixture(scope="module")
def long_gather():
    """Of 100 wavelengths, whose wide angles are past the critical one, and aliased."""
    return layered(HARD_FLOOR, 60 + np.arange(120) * 40.0, 1000, 30, "point", True)


@pytest.mark.slow
def test_wide_angles_do_not_spoil_the_near_ones(long_gather):
    (gather, truth), times = long_gather, np.arange(1000) * DT
    result = gpuime.demultiple(gather, gpuime.Srme(), velocity=picks(HARD_FLOOR), gain=0)
    offsets, weights = gather.offsets[:, None], times * (times < 3.8)
    assert gather.offsets.max() > long_spread.LONG * long_spread.NEAR_WAVELENGTHS * 1500 / 30
    for zone in (offsets < 0.3 * 1500 * times, (offsets > 0.7 * 1500 * times) & (offsets < 1500 * times)):
        assert decibels((gather.data - truth) * zone * weights, (result.primaries.data - truth) * zone * weights) > 10


@pytest.mark.slow
def test_more_traces_do_not_make_a_long_spread_worse(long_gather):
    scores, times = [], np.arange(1000) * DT
    for gather, truth in (long_gather, layered(HARD_FLOOR, 60 + np.arange(480) * 10.0, 1000, 30, "point", True)):
        result = gpuime.demultiple(gather, gpuime.Srme(), velocity=picks(HARD_FLOOR), gain=0)
        scores.append(decibels((gather.data - truth) * times, (result.primaries.data - truth) * times))
    assert scores[1] > scores[0] - 0.5


def test_frequencies_above_the_limit_are_left_as_they_are():
    gather, truth = layered(SEA, np.arange(40) * 20.0, 400, 25, "point", True)
    result = gpuime.demultiple(gather, gpuime.Srme(), velocity=picks(SEA), gain=0, max_frequency=35)
    frequencies, window = np.fft.rfftfreq(400, DT), np.hanning(400)
    multiples, left, removed = (
        np.abs(np.fft.rfft(each * window))
        for each in (gather.data - truth, result.primaries.data - truth, result.multiples.data)
    )
    low, high = frequencies < 27, frequencies > 37
    assert decibels(multiples[:, low], left[:, low]) > 12 and decibels(multiples[:, high], removed[:, high]) > 20
    assert result.record["recipe"]["preparation"]["working_samples"] < 250


def test_traces_past_the_limit_are_neither_used_nor_changed():
    gather, truth = layered(SEA, np.arange(60) * 20.0, 300, 20, "point", True)
    far, inner = gather.offsets > 700, gather.offsets < 500
    ruined = gather.with_data(np.where(far[:, None], np.roll(gather.data, 37, axis=1), gather.data))
    results = [gpuime.demultiple(g, gpuime.Srme(), velocity=picks(SEA), max_offset=700) for g in (gather, ruined)]
    assert np.array_equal(results[1].primaries.data[far], ruined.data[far])
    assert np.array_equal(results[0].primaries.data[~far], results[1].primaries.data[~far])
    assert decibels((gather.data - truth)[inner], (results[0].primaries.data - truth)[inner]) > 12


@pytest.mark.parametrize(
    ("limit", "said"), [({"max_offset": 10}, "leaves no gather"), ({"max_frequency": 2}, "at least")]
)
def test_a_limit_that_leaves_nothing_is_refused(limit, said):
    with pytest.raises(gpuime.GpuimeError, match=said):
        gpuime.demultiple(layered(SEA, 50 + np.arange(12) * 20.0, 200, 20)[0], gpuime.Iss(), **limit)


@pytest.mark.parametrize(("gap", "given", "width"), [(300, {}, 5), (300, {"supergather": 1}, 1), (40, {}, 1)])
def test_bins_that_lack_near_offsets_borrow_them(gap, given, width):
    """Each bin has every so many of the offsets, and its neighbours have those between."""
    (gather, _), step = layered(LAND, np.arange(75) * 20.0, 250, 20), gap // 20
    lines, places = np.indices((6, 6)).reshape(2, -1)
    rows = [np.arange((3 * line + place) % step, 75, step) for line, place in zip(lines, places, strict=True)]
    keys = {
        name: np.repeat(each + 1, list(map(len, rows))) for name, each in (("inline", lines), ("crossline", places))
    }
    rows = np.concatenate(rows)
    bins = gpuime.Gathers(gather.data[rows], dt=DT, offsets=gather.offsets[rows], **keys)
    assert gpuime.fit(bins, gpuime.Iss(), velocity=picks(LAND), gain=0, **given).preparation.supergather == width


def test_a_supergather_takes_its_offsets_from_coordinates_that_only_refine_them():
    traces = np.zeros(3, TRACE)
    traces["offsets"], traces["receiver_xy"][:, 0] = (-188, 162, 400), (187.5, 162.5, 0)
    assert _unrounded(traces).tolist() == [187.5, 162.5, 400]
