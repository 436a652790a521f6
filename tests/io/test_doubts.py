"""A file that is not what it seems gives the clean file's result, or a message that names the cause."""

import json
from pathlib import Path

import numpy as np
import pytest

import gpuime
from gpuime.backends.reference import NumpyBackend
from gpuime.fit.methods.base import Method
from gpuime.predict.base import Plan
from tests.io.builder import build
from tests.synthetic import LAND, layered, picks

OFFSETS = np.tile(50 * np.arange(1, 25), 3)
CDPS = np.repeat([1, 2, 3], 24)
CLEAN = {"cdp": CDPS, "offset": OFFSETS, "sx": 5000 - OFFSETS // 2, "gx": 5000 + OFFSETS // 2}
WEIGHTS = np.arange(72) % 5


@pytest.fixture(scope="module")
def data():
    return np.tile(layered(LAND, OFFSETS[:24], 400, 20)[0].data, (3, 1)).astype(np.float32)


@pytest.fixture
def radon(cli):
    def run(*more, factor=1.0, status=0):
        times, speeds = picks(LAND)
        Path("v.par").write_text(f"tnmo={','.join(map(str, times))}\nvnmo={','.join(map(str, factor * speeds))}\n")
        said = cli("run radon in.sgy out.sgy --overwrite --velocity v.par", *more, status=status)
        return said.out + said.err

    return run


def warnings():
    return json.loads(Path("out.sgy.json").read_text())["warnings"]


def test_a_clean_file_raises_no_doubt(cli, radon, data):
    build("in.sgy", data, **CLEAN)
    assert "Warning" not in radon()
    assert warnings() == []
    assert cli("info in.sgy").out.split()[-2:] == ["Suspect", "nothing"]


def as_ibm(values):
    return NumpyBackend().ibm_encode(values.astype(np.float32))


MENDED = {
    "IEEE offsets": lambda d: {"offset": OFFSETS.astype("f4").view("i4")},
    "IBM offsets": lambda d: {"offset": as_ibm(OFFSETS).view("i4")},
    "a source at the origin": lambda d: {"offset": 0, "sx": 0, "gx": OFFSETS},
    "shots under one CDP": lambda d: {"cdp": 1, "fldr": CDPS},
    "midpoints at 189": lambda d: {"inline": 1_000_000 + 1250 * CDPS + OFFSETS % 3, "crossline": 9**6 + OFFSETS % 7},
    "IBM labelled IEEE": lambda d: {"raw": as_ibm(d).astype(">u4")},
    "swapped samples": lambda d: {"raw": d.astype("<f4")},
    "weighting factors": lambda d: {"raw": (d * 2.0 ** WEIGHTS[:, None]).astype(">f4"), "trwf": WEIGHTS},
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("fault", MENDED)
def test_what_is_certain_is_mended(radon, data, fault):
    results = []
    for changes in ({}, MENDED[fault](data)):
        build("in.sgy", data, **CLEAN | changes)
        radon()
        results.append(gpuime.read("out.sgy").data)
    np.testing.assert_allclose(*results, atol=1e-4 * np.abs(data).max())


@pytest.mark.parametrize(
    ("changes", "cure"),
    [
        ({"offset": OFFSETS // 50}, "--headers offset=coordinates"),
        ({"offset": OFFSETS // 50, "sx": 0, "gx": 0}, "do not flatten"),
        ({"dt": 4, "binary": {3217: ("H", 4)}}, "--dt 0.004"),
        ({"delrt": 2000, "scalt": -10}, "--headers scalt=215"),
        ({"binary": {3501: ("H", 0x200), 3513: ("Q", 82)}}, "82"),
    ],
)
def test_every_way_in_tells_of_a_doubt(cli, radon, data, changes, cure):
    build("in.sgy", data, **CLEAN | changes)
    said = radon()
    assert sum(line.startswith("Warning:") and cure in line for line in said.splitlines()) >= 1
    assert said.count(cure) == 1
    assert cure in " ".join(warnings())
    if cure.startswith("--"):
        assert cure in cli("info in.sgy").out
        with pytest.warns(UserWarning, match=cure):
            gpuime.read("in.sgy")


def test_picks_in_feet(radon, data):
    build("in.sgy", data, **CLEAN)
    assert "ft/s" in radon(factor=1 / 0.3048)


@pytest.mark.parametrize(
    ("changes", "cure"),
    [({"trid": 11 + CDPS % 2}, "--component 12"), ({"trid": 25}, "in depth"), ({"dt": 2000 * (1 + CDPS % 2)}, "--dt")],
)
def test_what_cannot_be_processed_together_is_refused(radon, data, changes, cure):
    build("in.sgy", data, **CLEAN | changes)
    assert cure in radon(status=2)
    assert not Path("out.sgy").exists()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_one_component_is_processed_and_the_other_kept(radon, data):
    kinds = 11 + np.arange(144) % 2
    build("in.sgy", data, **CLEAN)
    radon()
    alone = gpuime.read("out.sgy").data
    build("in.sgy", data.repeat(2, 0), **{name: words.repeat(2) for name, words in CLEAN.items()}, trid=kinds)
    radon("--component", "11")
    both = gpuime.read("out.sgy").data
    np.testing.assert_allclose(both[::2], alone, atol=1e-5 * np.abs(data).max())
    np.testing.assert_array_equal(both[1::2], data)


def test_picks_far_from_the_survey(cli, data):
    build("in.sgy", data, **CLEAN)
    Path("v.csv").write_text("cdp,time,velocity\n5000,0.5,2000\n5010,0.5,2100\n")
    said = cli("run radon in.sgy out.sgy --velocity v.csv")
    assert "near any gather" in said.out + said.err


class Overshoot(Plan):
    """It takes half of each gather, but three times the second."""

    matched = False

    def predict(self, batch):
        return (batch.data * np.where(batch.geometry.keys["cdp"] == 2, 3, 0.5).astype("f4")[:, None, None])[:, None]


def test_a_gather_that_would_gain_energy_passes_through(data):
    gathers = gpuime.Gathers(data.reshape(3, 24, -1), dt=0.004, offsets=OFFSETS[:24])
    method = type("Wrong", (Method,), {"name": "wrong", "_plan": lambda _, survey: Overshoot(survey)})()
    with pytest.warns(UserWarning, match="1 of the gathers passed through"):
        result = gpuime.demultiple(gathers, method, backend="numpy", subtraction="least-squares")
    np.testing.assert_array_equal(result.primaries.data[1], gathers.data[1])
    np.testing.assert_allclose(result.primaries.data[0], 0.5 * gathers.data[0], atol=1e-30)
    assert "gained energy" in result.record["problems"][0]["problem"]
