"""Dipping planes by their mirror images, against the reflectivity method and against geometry."""

import numpy as np
import pytest

import gpuime
from gpuime.core.wavelet import Wavelet
from gpuime.modelling.mirrors import Planes, Recorder
from gpuime.modelling.reflectivity import Modeller
from tests import areas
from tests.synthetic import DT, decibels

RECORD = Recorder(1500, Wavelet.ricker(15), DT, 300)


def stations(*rows):
    return np.array(rows, float)


def test_level_planes_agree_with_the_reflectivity_method():
    offsets = np.arange(6) * 80.0
    wanted = Modeller(areas.SEA, 400, DT, 300, RECORD.wavelet, free_surface=True)(offsets)[0]
    paths = Planes.of(areas.SEA, np.zeros((1, 2))).paths(3000, True, True)["up"]
    got = RECORD(paths, np.zeros((6, 3)), np.c_[offsets, np.zeros((6, 2))])
    assert decibels(wanted, got * np.vdot(got, wanted) / np.vdot(got, got) - wanted) > 30


def test_a_dipping_floor_and_its_multiple_arrive_along_their_normals():
    """At zero offset the n-th multiple of a wedge is a primary from a plane at n times its dip."""
    dip, here = np.radians(10), np.zeros((1, 3))
    paths = Planes.of(areas.SEA, np.array([[10, 70]])).paths(3000, True, False)["up"]
    distances = np.array([np.linalg.norm(image[:, 3]) for image, _ in paths])
    for order in (1, 2, 3):
        assert np.abs(distances - 2 * 220 * np.sin(order * dip) / np.tan(dip)).min() < 1e-6
    assert np.abs(RECORD(paths, here, here)).argmax() == round(2 * 220 * np.cos(dip) / 1500 / DT)


def test_source_and_receiver_may_change_places():
    paths = Planes.of(areas.SEA, np.reshape(areas.DIPS["streamer"], (-1, 2))).paths(3000, True, True)["up"]
    one, other = stations((-100, 40, 6)), stations((230, -90, 8))
    assert decibels(RECORD(paths, one, other), RECORD(paths, one, other) - RECORD(paths, other, one)) > 50


def test_the_geophone_obeys_newtons_law():
    waves = Planes.of(areas.SEA, np.array([[5, 30]])).paths(3000, True, True)
    paths, source = waves["up"] + waves["down"], stations((150, 0, 6))
    above, below = (RECORD(paths, source, stations((0, 0, 200 + dz))) for dz in (-1, 1))
    omega = 2 * np.pi * np.fft.rfftfreq(300, DT)
    rate = np.fft.irfft(np.fft.rfft(RECORD(paths, source, stations((0, 0, 200)), vertical=True)) * 1j * omega)
    assert decibels(rate[:, :250], (rate + 1500 * (below - above) / 2)[:, :250]) > 28


@pytest.mark.parametrize("geometry", ["streamer", "land", "node"])
def test_synth_writes_a_survey_whose_headers_agree(cli, geometry):
    cli(f"synth in.sgy --geometry {geometry} --dips 3,40 --size 200 --fold 6 --spacing 40 --samples 200 --free-surface")
    gathers, primaries = gpuime.read("in.sgy"), gpuime.read("in.primaries.sgy")
    assert np.abs(np.hypot(*(gathers.receiver_xy - gathers.source_xy).T) - gathers.offsets).max() < 0.6
    assert np.ptp(gathers.receiver_water_depth - gathers.water_depth) > 5 and primaries.data.any()
    assert (np.diff(gathers.cdp) >= 0).all() and "nothing" in cli("info in.sgy").out


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--dips 3,40", "--geometry"),
        ("--geometry land --dips 3", "pairs"),
        ("--geometry land --dips 30,0,30,180", "cross"),
        ("--geometry land --q 80", "no Q"),
    ],
)
def test_what_synth_cannot_model_is_refused(cli, tmp_path, options, said):
    assert said in cli(f"synth in.sgy --fold 20 --spacing 50 {options}", status=2).err and not list(tmp_path.iterdir())
