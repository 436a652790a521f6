"""One prediction for a cell of gathers."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import gpuime
from gpuime import backends
from gpuime.apply.job import Job
from gpuime.signal import lattice
from tests.emulator.device import Device
from tests.synthetic import DT, decibels, layered, picks, tiny

pytestmark = pytest.mark.slow

LAYERS = ((300, 2400, 1.0), (260, 2400, 2.0), (330, 2400, 1.1), (0, 2400, 2.0))
OFFSETS = np.arange(24) * 30.0


@cache
def sinking(metres, thickening=0.0):
    """Ten gathers. From each to the next the layers sink by so much, and the second thickens."""
    tops = [[(300 + metres * n, *LAYERS[0][1:]), (260 + thickening * n, *LAYERS[1][1:])] for n in range(10)]
    gathers, truths = zip(*(layered((*top, *LAYERS[2:]), OFFSETS, 300, 18) for top in tops), strict=True)
    return gpuime.Gathers(np.stack([each.data for each in gathers]), dt=DT, offsets=OFFSETS), np.stack(truths)


def separated(gathers, method=None, **options):
    return gpuime.demultiple(gathers, method or gpuime.Iss(), velocity=picks(LAYERS), gain=0, **options)


def score(gathers, truth, **options):
    return decibels(gathers.data - truth, separated(gathers, **options).primaries.data - truth)


def test_a_prediction_follows_the_slopes(monkeypatch):
    gathers = sinking(2.0)[0]

    def predicted(stride):
        return gpuime.predict(gathers, gpuime.Iss(), velocity=picks(LAYERS), gain=0, lattice=stride).data

    own, carried, slopes = predicted(1), predicted(5), lattice._slopes
    monkeypatch.setattr(lattice, "_slopes", lambda *batches: 0 * slopes(*batches))
    assert decibels(own, carried - own) > 24 and decibels(own, predicted(5) - own) < 14


@pytest.mark.parametrize(("thickening", "said"), [(0.0, "5 gathers"), (2.0, "every gather")])
def test_the_run_takes_a_lattice_only_where_it_costs_nothing(monkeypatch, thickening, said):
    monkeypatch.setattr("gpuime.fit.lattice.LEAST_GATHERS", 10)
    gathers, truth = sinking(-2 * thickening, thickening)
    assert separated(gathers).record["chosen"]["iss"]["lattice"].startswith(said)
    assert (score(gathers, truth, lattice=1) - score(gathers, truth, lattice=3) > 0.5) == bool(thickening)


def test_statics_are_put_back_on_a_carried_prediction(tmp_path):
    """For part of a cell, so that more gathers are loaded than are predicted for."""
    level, truth = sinking(0.0)
    delays = np.random.default_rng(0).normal(0, 0.002, (*truth.shape[:2], 1))
    shifts = np.exp(-2j * np.pi * np.fft.rfftfreq(300, DT) * delays)
    data, truth = (np.fft.irfft(np.fft.rfft(each) * shifts) for each in (level.data.reshape(truth.shape), truth))
    gpuime.write(path := tmp_path / "in.sgy", gpuime.Gathers(data, dt=DT, offsets=OFFSETS))
    scores = []
    for stride in (1, 5):
        how = {"velocity": picks(LAYERS), "gain": 0, "lattice": stride, "select": "cdp=2:3", "overwrite": True}
        assert "statics" in str(gpuime.run(path, tmp_path / "out.sgy", gpuime.Iss(), **how)["chosen"])
        output = gpuime.read(tmp_path / "out.sgy").data.reshape(truth[1:3].shape)
        scores.append(decibels((data - truth)[1:3], output - truth[1:3]))
    assert scores[0] > 5 and scores[1] > scores[0] - 2


def ragged_volume():
    """7 by 8 bins, of which some are missing, one is dead and one, at the centre of its cell, is thin."""
    gathers, velocity = tiny(56)
    gathers.data[:] /= 1 + np.arange(56)[:, None, None]
    gathers.data[20], gathers.data[9, 3:] = 0, 0
    kept = np.setdiff1d(np.arange(56), [0, 12, 33, 34])
    places = {"inline": kept // 8 + 1, "crossline": kept % 8 + 1}
    return gpuime.Gathers(gathers.data[kept], dt=DT, offsets=gathers.offsets[0], **places), velocity


@pytest.fixture
def _trusting(monkeypatch):
    monkeypatch.setattr("gpuime.fit.matching.significance.Verdict.trust", 1.0)
    monkeypatch.setattr("gpuime.fit.rule.objection", lambda *found: "")


@pytest.mark.usefixtures("_trusting")
def test_batches_and_selections_change_nothing(tmp_path, monkeypatch):
    gathers, velocity = ragged_volume()
    how = {"velocity": velocity, "gain": 0, "supergather": 3, "lattice": 3, "overwrite": True}
    gpuime.write(path := tmp_path / "in.sgy", gathers)

    def removed(**more):
        record = gpuime.run(
            path, tmp_path / "out.sgy", [gpuime.Iss(), gpuime.Marchenko()], multiples=tmp_path / "m.sgy", **how, **more
        )
        assert record["chosen"]["marchenko"]["lattice"] == "3 gathers" and not record["gathers_with_problems"]
        return gpuime.read(tmp_path / "m.sgy")

    whole = removed()
    assert (
        whole.data.any() and decibels(whole.data, removed(select="inline=5").data - whole.data[whole.inline == 5]) > 70
    )
    monkeypatch.setattr(Job, "fit", lambda job, backend, memory: None)  # one gather a batch
    assert decibels(whole.data, removed().data - whole.data) > 70


@pytest.mark.usefixtures("_trusting")
@pytest.mark.parametrize("backend", ["numba", "cuda"], indirect=True)
def test_back_ends_agree(backend):
    gathers, velocity = tiny(6)
    gathers = replace(gathers, inline=np.arange(6) // 3 + 1, crossline=np.arange(6) % 3 + 1)
    how = {"velocity": velocity, "gain": 0, "lattice": 3}
    wanted = gpuime.demultiple(gathers, gpuime.Marchenko(), backend="numpy", **how).multiples.data
    if isinstance(device := backends.select(backend.name).xp, Device):
        device.counts.clear()
    got = gpuime.demultiple(gathers, gpuime.Marchenko(), backend=backend.name, **how).multiples.data
    assert wanted.any() and decibels(wanted, got - wanted) > 55
    assert not isinstance(device, Device) or device.counts["hidden synchronisation"] == 0


@pytest.mark.parametrize(
    ("method", "nmo_applied"),
    [(gpuime.Iss(), False), (gpuime.Iss(), True), (gpuime.Feedback(generators=(0.25,)), False), (gpuime.Srme(), False)],
)
def test_among_equal_gathers_a_carried_prediction_is_their_own(method, nmo_applied):
    one = sinking(2.0)[0].data[0]
    gathers = gpuime.Gathers(np.stack([one] * 4), dt=DT, offsets=OFFSETS)
    how = {"velocity": 2400, "gain": 0, "nmo_applied": nmo_applied, "supergather": 2}
    own, carried = (gpuime.predict(gathers, method, lattice=stride, **how).data for stride in (1, 3))
    assert own.any() and decibels(own, carried - own) > 60


def test_a_method_that_cannot_use_one_says_so():
    with pytest.warns(UserWarning, match="--lattice has no effect"):
        gpuime.predict(sinking(2.0)[0], gpuime.Decon(), lattice=3)


@pytest.mark.parametrize(
    ("method", "options", "loaded"),
    [(gpuime.Iss, {"lattice": 5}, 10), (gpuime.Radon, {}, 10), (gpuime.Iss, {"lattice": 1}, 12)],
)
def test_neighbours_are_loaded_only_where_they_are_used(monkeypatch, method, options, loaded):
    gathers, counts = sinking(0.0)[0], []
    recipe = gpuime.fit(gathers, method(), velocity=picks(LAYERS), gain=0, supergather=3, force=True, **options)
    monkeypatch.setattr(Job, "fit", lambda job, *how: setattr(job, "batch", 5))
    monkeypatch.setattr(Job, "deliver", lambda job, packed, separated: counts.append(packed.counts[0]) or 0)
    gpuime.apply(recipe, gathers)
    assert len(counts) == 2 and sum(counts) == loaded


def test_a_gather_beyond_a_fault_gets_its_own_prediction():
    level, truth = sinking(0.0)
    deeper, its_truth = layered(((370, *LAYERS[0][1:]), (200, *LAYERS[1][1:]), *LAYERS[2:]), OFFSETS, 300, 18)
    data, truth = np.r_[level.data[:8], [deeper.data] * 2], np.r_[truth[:8], [its_truth] * 2]
    carried, own = (separated(level.with_data(data), lattice=stride) for stride in (5, 1))
    assert set(carried.record["maps"]["own_prediction"]["cdp"]) >= {9, 10}
    assert decibels((own.primaries.data - truth)[8:], (carried.primaries.data - truth)[8:]) > -0.5
