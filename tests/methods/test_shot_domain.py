import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import gpuime
from gpuime import backends
from gpuime.predict.areal.line import Line
from gpuime.predict.surface.oneway import Bounce, Extrapolator
from gpuime.signal.batch import single
from tests.conftest import need
from tests.cuda import cupy_names
from tests.emulator.device import Device
from tests.synthetic import DT, attenuation, decibels, layered, mirrored, picks, streamer

pytestmark = pytest.mark.slow

LAND = ((260, 1900, 1.5), (280, 2300, 2.6), (0, 2000, 1.6))
SEA = ((150, 1500, 1.0), (520, 1700, 1.9), (0, 2100, 2.1))
FORMS = {
    "srme": (SEA, gpuime.Srme),
    "mwd": (SEA, partial(gpuime.Mwd, water_depth=150)),
    "wedecon": (SEA, partial(gpuime.Wedecon, water_depth=150, max_depth=200, iterations=10)),
    "iss": (LAND, gpuime.Iss),
    "feedback": (LAND, partial(gpuime.Feedback, generators=(0.274,))),
    "cfp": (LAND, lambda **how: gpuime.Feedback(generators=(0.274,), form="cfp" if how else "surface", **how)),
}


def flat(rows, fold=36, samples=250, source="point"):
    return layered(rows, np.arange(fold) * 20.0, samples, 14, source, rows is SEA)


@pytest.mark.parametrize("source", ["point", "line"])
@pytest.mark.parametrize("name", FORMS)
def test_on_a_flat_earth_it_agrees_with_the_cmp_form(name, source):
    (rows, method), known = FORMS[name], {"velocity": picks(FORMS[name][0]), "source": source}
    gather, truth = flat(rows, source=source)
    per_cmp = gpuime.demultiple(gather, method(), force=True, **known).multiples.data  # one gather may fail its check
    per_shot = gpuime.demultiple(streamer(gather, 60), method(domain="shot"), **known).multiples.data[720:756]
    assert decibels(per_cmp, per_shot - per_cmp) > 10
    assert decibels(gather.data - truth, gather.data - per_shot - truth) > 13


@pytest.mark.parametrize("backend", ["numba", "cuda"], indirect=True)
@pytest.mark.parametrize("name", FORMS)
def test_back_ends_agree(name, backend):
    rows, method = FORMS[name]
    line, method = streamer(flat(rows, 9, 201)[0], 7), method(domain="shot")
    wanted, got = (gpuime.predict(line, method, velocity=picks(rows), backend=b).data for b in ("numpy", backend.name))
    assert wanted.any() and decibels(wanted, got - wanted) > 45
    if isinstance(device := backend.xp, Device):
        assert device.counts["hidden synchronisation"] == 0
        need(None if cupy_names.cupy else "CuPy is not installed")
        assert cupy_names.problems(device.used) == []


def bounce(backend, window, slowness, gather, omega, top):
    steps = Extrapolator(omega, window, 10.0, 5.0, single(slowness), top)
    arrays = backend.upload({"gather": single(gather), "delays": steps.delays})
    return Bounce(backend, steps, slice(0, len(omega)), arrays["gather"], arrays["delays"])


@pytest.mark.parametrize("window", [(1, 45), (14, 15)])
def test_extrapolation_passes_the_dot_test(backend, window):
    random = np.random.default_rng(0)
    gather, multiples = single(random.standard_normal((2, 5, *window, 2)) @ [1, 1j])
    image = single(random.standard_normal((4, *window)))
    operator = bounce(backend, window, 1 / random.uniform(1400, 1900, (10, *window)), gather, np.arange(1, 6) * 50.0, 6)
    arrays = backend.upload({"image": image, "multiples": multiples})
    forward = np.vdot(multiples, backend.download(operator(arrays["image"]))).real
    assert forward == pytest.approx(np.vdot(image, backend.download(operator.adjoint(arrays["multiples"]))), rel=1e-4)


def test_a_bounce_delays_a_plane_wave_by_the_local_slowness():
    slowness = np.where(np.arange(400) < 200, 1 / 1500, 1 / 1800) * np.ones((9, 1, 1))
    operator = bounce(backends.select("numpy"), (1, 400), slowness, np.ones((1, 1, 400), complex), np.array([150.0]), 8)
    got = operator(np.full((1, 1, 400), 0.5, np.float32))[0, 0, [100, 300]]
    assert got == pytest.approx(0.5 * np.exp(-150j * 80 / np.array([1500, 1800])), abs=0.02)


def test_a_lines_filter_is_its_own_transpose_and_its_storage_is_reciprocal():
    line, host, random = Line(np.arange(11) * 10.0, 4), backends.select("numpy"), np.random.default_rng(0)
    stored = single(random.standard_normal((1, len(line.pairs), 2)) @ [1, 1j])
    dense = line.dense(host, stored)
    assert np.array_equal(dense, dense.swapaxes(1, 2)) and np.array_equal(line.stored(host, dense), stored)
    a, b = single(random.standard_normal((2, 1, 3, 11, 2)) @ [1, 1j])
    weights = single(np.exp(9j * np.abs(line.wavenumbers))[None])
    assert np.vdot(b, line.filtered(host, a, weights)) == pytest.approx(
        np.vdot(line.filtered(host, b, weights.conj()), a), 1e-4
    )


def dipping_sea(sources, receivers, normal, depth, samples):
    """Every source at every receiver that is given for it, with all orders of the water layer's multiples."""
    pairs = np.stack(np.broadcast_arrays(sources, receivers), axis=-2).reshape(-1, 2, 2)
    floor, surface = (0.4, np.array(normal) / np.linalg.norm(normal), depth), (-1, np.array([0, 0, 1.0]), 0)
    orders = [mirrored(pairs, [floor, *[surface, floor] * order], samples) for order in range(5)]
    bins = np.rint(pairs.sum(axis=1) / 50).astype(int) + 500
    places = {"cdp": bins @ [1, 1000], "source_xy": pairs[:, 0], "receiver_xy": pairs[:, 1]}
    return gpuime.Gathers(sum(orders), dt=DT, offsets=np.hypot(*np.diff(pairs, axis=1)[:, 0].T), **places), orders[0]


def dipping_line():
    sources = np.arange(50)[:, None, None] * np.array([25.0, 0])
    return dipping_sea(sources, sources + np.arange(-12, 13)[:, None] * [25.0, 0], (-0.08, 0, 1), 130, 220)


def test_srme_follows_a_dip_that_its_cmp_form_cannot():
    per_cmp, per_shot = (attenuation(*dipping_line(), gpuime.Srme(domain=d), velocity=1500) for d in ("cmp", "shot"))
    assert per_shot > 12 and per_shot > per_cmp + 3


@pytest.mark.parametrize(("method", "in_headers"), [(gpuime.Mwd, True), (gpuime.Mwd, False), (gpuime.Srme, False)])
def test_a_sloping_floor_is_continued_past_the_last_shot(method, in_headers):
    sources = np.arange(30)[:, None, None] * np.array([25.0, 0])
    gathers, truth = dipping_sea(sources, sources + np.arange(2, 26)[:, None] * [25.0, 0], (0.1, 0, 1), 330, 300)
    depths = (330 * np.hypot(1, 0.1) - 0.1 * gathers.source_xy[:, 0]) * in_headers
    known = {"velocity": 1500, "gain": 0, "tow_depths": (0, 0)}
    assert attenuation(replace(gathers, water_depth=depths), truth, method(domain="shot"), **known) > 14


def test_the_image_shows_the_dip_and_predicts_again_from_its_file(cli):
    gathers, truth = dipping_line()
    gpuime.write("in.sgy", gathers)
    line = "run wedecon in.sgy {}.sgy --domain shot --velocity 1500"
    said = cli(
        line.format("solved"), "--min-depth=100", "--max-depth=260", "--iterations=10", "--write-image=r.sgy"
    ).out
    assert re.search(r"Memory: about \d+ MB, in blocks of", said)
    image = gpuime.read("r.sgy")
    x, depths = image.source_xy[:, 0], image.data.argmax(axis=1) * image.dt * 1000
    assert np.abs(depths - 130 - 0.08 * x)[(x > 100) & (x < 1100)].max() < 12
    cli(line.format("given"), "--image=r.sgy")
    with open("floor.csv", "w") as table:
        table.write(f"cdp,floor\n500500,{130.4 / 750}\n500550,{230.4 / 750}\n")
    cli(line.format("picked"), "--horizon=floor.csv", "--side=source", "--shallow-velocity=1500")
    solved, given, picked = (gpuime.read(f"{name}.sgy").data for name in ("solved", "given", "picked"))
    assert decibels(gathers.data - solved, given - solved) > 30
    assert min(decibels(gathers.data - truth, out - truth) for out in (solved, picked)) > 12
    assert "--overwrite" in cli(line.format("again"), "--write-image=r.sgy", status=2).err


def test_wedecon_in_3d(tmp_path):
    receivers = np.indices((15, 15)).reshape(2, -1).T * 25.0
    sources = np.array([[[100, 100]], [[250, 100]], [[100, 250]], [[250, 250]]])
    gathers, truth = dipping_sea(sources, receivers, (-0.05, -0.08, 1), 110, 150)
    method = gpuime.Wedecon(domain="shot", min_depth=90, max_depth=175, iterations=6, write_image=tmp_path / "r.sgy")
    assert attenuation(gathers, truth, method, velocity=1500) > 8
    image = gpuime.read(tmp_path / "r.sgy")
    inside = (np.abs(image.source_xy - 175) < 80).all(axis=1)
    found, wanted = image.data.argmax(axis=1) * image.dt * 1000, 110 + image.source_xy @ [0.05, 0.08]
    assert inside.sum() > 20 and np.abs(found - wanted)[inside].max() < 12


def test_a_long_line_is_cut_into_patches_with_no_seam():
    gather = flat(SEA, 16, 200)[0]
    result = gpuime.demultiple(streamer(gather, 400), gpuime.Srme(domain="shot"), velocity=picks(SEA))
    assert result.record["chosen"]["srme"]["nodes a patch"] < 250
    shots = result.multiples.data.reshape(400, 16, -1)
    assert min(decibels(shots[30], shot - shots[30]) for shot in shots[30:-30]) > 25


def test_order_delay_scale_bad_traces_and_scratch_files_change_nothing(cli):
    gather = flat(SEA, 20)[0]
    line = streamer(gather.with_data(gather.data * (np.arange(250) >= 10)), 40)
    line.data[77] = np.nan
    order = np.random.default_rng(0).permutation(800)
    places = {name: getattr(line, name)[order] for name in ("offsets", "source_xy", "receiver_xy")}
    gpuime.write("in.sgy", gpuime.Gathers(line.data[order, 10:] * 1e9, dt=DT, delay=0.04, cdp=0, **places))
    assert "shot 4" in cli("run srme in.sgy out.sgy --domain shot --velocity 1500 --memory 14MB").out
    wanted = gpuime.demultiple(line, gpuime.Srme(domain="shot"), velocity=1500).multiples.data[order, 10:]
    got, good = gpuime.read("in.sgy").data - gpuime.read("out.sgy").data, order != 77
    assert decibels(wanted[good], got[good] / 1e9 - wanted[good]) > 25


def test_shot_and_cmp_stages_mix_in_chains_and_joints():
    gather, truth = flat(SEA, 24)
    line, truth = streamer(gather, 50), np.tile(truth, (50, 1))
    joint = gpuime.Joint(methods=[gpuime.Mwd(water_depth=150, domain="shot"), gpuime.Srme()])
    result = gpuime.demultiple(line, [joint, gpuime.Iss()], velocity=picks(SEA))
    assert list(result.record["chosen"]) == ["mwd", "srme", "mwd+srme", "iss"]
    assert decibels(line.data - truth, result.primaries.data - truth) > 10


@pytest.mark.parametrize(
    ("change", "more", "said"),
    [
        ({}, "--memory 1MB", r"needs \d+ MB, but may use 1 MB"),
        ({}, "--nmo-applied", "raw gathers"),
        ({"source_xy": 0, "receiver_xy": 0}, "", "coordinates"),
    ],
)
def test_what_cannot_run_is_refused_and_leaves_nothing(cli, tmp_path, change, more, said):
    gpuime.write("in.sgy", replace(streamer(flat(SEA, 20)[0], 20), **change))
    assert re.search(said, cli(f"run srme in.sgy out.sgy --domain shot {more}", status=2).err)
    assert [path.name for path in tmp_path.iterdir()] == ["in.sgy"]


def test_a_run_with_no_cmps_to_draw_still_succeeds(cli):
    gpuime.write("in.sgy", replace(streamer(flat(SEA, 9, 201)[0], 7), cdp=0))
    assert "no pictures" in cli("run srme in.sgy out.sgy --domain shot --velocity 1500 --qc figures").out
    assert gpuime.read("out.sgy").data.any()
