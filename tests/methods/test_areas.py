"""The forms for 3D surveys, against the mirror images of dipping planes."""

from dataclasses import replace

import numpy as np
import pytest

import gpuime
from gpuime import backends
from gpuime.backends.checks import call
from gpuime.modelling.areas import Area
from gpuime.modelling.mirrors import Recorder
from gpuime.predict.areal.moving import Mover, midpoints_and_offsets
from gpuime.predict.areal.nearest_table import NearestTable
from gpuime.predict.surface.mwd import shot
from tests import areas
from tests.areas import attenuation, survey
from tests.conftest import need
from tests.cuda import cupy_names
from tests.emulator.device import Device
from tests.synthetic import DT, decibels


def output(gathers, method, **options):
    return gpuime.demultiple(gathers, method, **options).primaries.data


def test_a_moved_trace_is_the_one_that_would_have_been_recorded(backend):
    """A plane that dips 15 degrees, seen from another midpoint, offset and azimuth."""

    area = Area(areas.described("land", (15, 50), size=100))
    pairs = np.array([[[-200.0, 0], [200, 0]], [[60, -230], [20, 290]]])
    record, paths = Recorder(2400, area.survey.wavelet, DT, 300), area.planes.paths(700, False, False)["up"]
    recorded, wanted = record(paths, *(np.c_[pairs[:, side], [0, 0]] for side in (0, 1)))
    slowness, slope = np.full(300, (2400 * DT) ** -2), -2 * area.planes.normals[1, :2] / 2400 / DT
    earth = np.float32([[*np.outer(slope, np.ones(300)), slowness]])
    mover, (one, other) = Mover.of(slowness, 20.0, 600), np.float32(midpoints_and_offsets(pairs))[:, None]
    tables = (np.int32([[0, 0, 26]]), earth, mover.apexes, mover.weights, 1.0, True)
    got = call(backend, "move_traces", recorded[None], one, other, *tables)[0]
    assert got.argmax() == wanted.argmax() != recorded.argmax()
    assert decibels(wanted, got * wanted.max() / got.max() - wanted) > 15  # the rest is the wavelet's stretch


def test_the_table_finds_traces_that_are_nearly_the_nearest():
    random = np.random.default_rng(0)
    recorded, wanted = (np.float32(random.uniform(-1, 1, (n, 4)) * [200, 200, 400, 400]) for n in (3000, 200))

    def places(traces):
        offsets = traces[:, 2] + 1j * traces[:, 3]
        arcs = 0.025 * offsets**2 / np.abs(offsets)
        return np.c_[traces[:, :2], 0.3 * np.abs(offsets), arcs.real, arcs.imag]

    table, distances = NearestTable(recorded, 10.0), np.linalg.norm(places(wanted)[:, None] - places(recorded), axis=2)
    found = table.rows[table(backends.host(), wanted)]
    excess = distances[np.arange(200), found] - distances.min(axis=1)
    assert excess.mean() < 3 and excess.max() < 20
    assert (table(backends.host(), wanted * np.float32([1, 1, -1, -1])) == table(backends.host(), wanted)).all()


@pytest.mark.slow
def test_srme_follows_a_floor_that_dips_across_the_sail_lines():
    gathers, truth = survey("streamer")
    by_shot, by_cmp = (attenuation(gathers, truth, output(gathers, gpuime.Srme(domain=d))) for d in ("shot", "cmp"))
    assert by_shot > 14 and by_shot > by_cmp + 6


@pytest.mark.slow
def test_srme_on_a_spread_that_stands_still():
    gathers, truth = survey("land", free_surface=True)
    assert attenuation(gathers, truth, output(gathers, gpuime.Srme(domain="shot"))) > 12


@pytest.mark.parametrize("method", [gpuime.Iss(domain="shot"), gpuime.Feedback(domain="shot")], ids=["iss", "feedback"])
@pytest.mark.slow
def test_internal_multiples_of_beds_that_dip_each_its_own_way(method):
    gathers, truth = survey("land")
    assert attenuation(gathers, truth, output(gathers, method)) > 13


@pytest.mark.slow
def test_level_beds_lose_nothing_by_shot():
    gathers, truth = survey("land", (0, 0))
    by_shot, by_cmp = (attenuation(gathers, truth, output(gathers, gpuime.Iss(domain=d))) for d in ("shot", None))
    assert by_shot > max(by_cmp - 0.5, 15)


@pytest.mark.parametrize(("geometry", "method"), [("streamer", "srme"), ("land", "iss")])
@pytest.mark.slow
def test_auto_takes_the_shot_domain_over_dips_alone(geometry, method):
    assert (
        f"run {method} IN OUT --domain shot"
        in gpuime.demultiple(survey(geometry)[0], gpuime.Auto()).record["auto"]["command"]
    )
    assert "--domain" not in gpuime.demultiple(survey(geometry, (0, 0))[0], gpuime.Auto()).record["auto"]["command"]


def test_a_nodes_two_components_give_its_primaries():
    gathers, truth, vertical = survey("node")
    coupling = -3.0 / (1 + 0.7j * np.fft.rfftfreq(520, DT) / 20)
    geophone = gathers.with_data(np.fft.irfft(np.fft.rfft(vertical, 520) * coupling)[:, :260])
    result = gpuime.demultiple(gathers, gpuime.Updown(vertical=geophone))
    near = gathers.offsets < 400
    assert decibels(truth[near, :-25], (result.primaries.data - truth)[near, :-25]) > 20
    assert abs(result.record["chosen"]["updown"]["node's depth (m)"] - 219) < 2
    assert not any("reversed" in warning for warning in result.record["warnings"])


def test_the_wrong_component_is_named():
    gathers, _, vertical = areas.tiny("node")
    noise = gathers.with_data(np.random.default_rng(0).permutation(vertical))
    assert any(
        "poorly separated" in w for w in gpuime.demultiple(gathers, gpuime.Updown(vertical=noise)).record["warnings"]
    )
    with pytest.raises(gpuime.GpuimeError, match="one more file"):
        gpuime.Updown(vertical=noise, down=noise)


@pytest.mark.slow
def test_nodes_are_gathered_by_their_places_whatever_their_keys():
    gathers, truth, vertical = survey("node", size=800, fold=22)
    bins = np.rint((gathers.source_xy + gathers.receiver_xy - 2 * gathers.receiver_xy[0]) / 100).astype(int) + 50
    gathers = replace(gathers, inline=bins[:, 0], crossline=bins[:, 1], cdp=bins @ [1000, 1])
    result, near = (
        gpuime.demultiple(gathers, gpuime.Updown(vertical=gathers.with_data(vertical))),
        gathers.offsets < 250,
    )
    assert result.record["gathers"] == 4
    assert decibels(truth[near, :-25], (result.primaries.data - truth)[near, :-25]) > 15


@pytest.mark.parametrize("headers", [True, False], ids=["headers", "echoes"])
@pytest.mark.slow
def test_the_sea_floor_is_right_between_and_beyond_the_sail_lines(monkeypatch, headers):

    gathers, errors = survey("streamer")[0], []

    def measured(plan, shots):
        found = shot.floor_at(shots, plan.water, shots.pairs[:, 1])
        errors.append(found - np.interp(shots.table["receiver_xy"] @ downhill, *true))
        return shot.Prediction([shots.scratch() for _ in range(plan.model_count)])

    downhill = np.linalg.lstsq(gathers.receiver_xy - gathers.receiver_xy.mean(axis=0), gathers.receiver_water_depth)[0]
    true = np.sort(gathers.receiver_xy @ downhill), np.sort(gathers.receiver_water_depth)
    monkeypatch.setattr(shot.MwdShotPlan, "predict", measured)
    given = gathers if headers else replace(gathers, water_depth=0, receiver_water_depth=0)
    gpuime.predict(given, gpuime.Mwd(domain="shot", side="receiver"), gain=0)
    assert np.abs(np.concatenate(errors)).max() < (0.5 if headers else 5)


@pytest.mark.parametrize("name", ["srme", "iss", "updown"])
@pytest.mark.parametrize("backend", ["numba", "cuda"], indirect=True)
@pytest.mark.slow
def test_back_ends_agree(name, backend):
    method, gathers = areas.over_an_area()[name]
    known = {"velocity": 2400 if name == "iss" else 1500, "gain": 0}
    wanted, got = (gpuime.predict(gathers, method, backend=each, **known).data for each in ("numpy", backend.name))
    assert wanted.any() and decibels(wanted, got - wanted) > 55
    if isinstance(device := backends.select(backend.name).xp, Device):
        assert not device.counts["hidden synchronisation"]
        need(None if cupy_names.cupy else "CuPy is not installed")
        assert cupy_names.problems(device.used) == []


def test_what_has_no_form_over_an_area_is_refused():
    with pytest.raises(gpuime.GpuimeError, match="finds its own layers"):
        gpuime.predict(areas.tiny("land")[0], gpuime.Feedback(domain="shot", generators=[0.25]), velocity=2400)
    with pytest.raises(gpuime.GpuimeError, match="Use updown"):
        gpuime.predict(survey("node")[0], gpuime.Srme(domain="shot"), velocity=1500)
