"""Deviated wells, and checkshots."""

import numpy as np
import pytest

from gpuime import GpuimeError
from gpuime.core.settings import Settings
from gpuime.io import inputs
from tests.wells import las

MD = np.arange(200.0, 2001)
TVD = np.minimum(MD, 1000 + (MD - 1000) / 2)  # vertical, and then at 60 degrees
SLOWNESS, DENSITY = np.full(len(MD), 1 / 2000), np.full(len(MD), 2200.0)
SEA = "NULL. -999.25:\nKB.M 30:\nWDEP.M 100:"


@pytest.fixture
def written(tmp_path):
    def write(text, name="well.las"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "curve",
    [
        {"TVD": ("M", TVD)},
        {"TVDKB": ("FT", TVD / 0.3048)},
        {"TVD": ("", np.where(MD % 7 == 3, -999.25, TVD))},
        {"TVDSS": ("M", 450 - TVD)},
        {"DEVI": ("DEG", 60.0 * (MD > 1000))},
    ],
    ids=lambda curve: str(*curve),
)
@pytest.mark.parametrize("order", [1, -1], ids=["down", "up"])
def test_a_deviated_well_has_vertical_times(written, curve, order):
    curve = {name: (unit, values[::order]) for name, (unit, values) in curve.items()}
    layers = inputs.layers(written(las(MD[::order], SLOWNESS, DENSITY, **curve)))
    assert layers.known_times == pytest.approx((0.2, 1.5), abs=0.003)
    assert layers.measured_depths(np.array([1.25])) == pytest.approx(1500, abs=1)


def test_a_hole_that_turns_up_is_logged_once(written):
    tvd = np.minimum(MD, 1500 - (MD - 1500) / 10)
    layers = inputs.layers(written(las(MD, np.where(MD > 1500, 1e-3, SLOWNESS), DENSITY, TVD=("M", tvd))))
    assert layers.known_times[1] == pytest.approx(1.5, abs=0.003) and layers.velocity.min() == pytest.approx(2000)


def test_a_true_depth_in_the_wrong_unit_is_refused(written):
    with pytest.raises(GpuimeError, match="TVD grows faster than the measured depth"):
        inputs.layers(written(las(MD, SLOWNESS, DENSITY, TVD=("M", TVD / 0.3048))))


def test_missing_density_makes_no_reflector(written):
    density = np.where(MD < 900, -999.25, np.where(MD < 903, 1800, 2200))  # its first values read the casing
    layers = inputs.layers(written(las(MD, SLOWNESS, density)))
    assert layers.density[:300] == pytest.approx(2200)


@pytest.mark.parametrize(
    "table",
    [
        "530 0.600\n1470 1.335",
        "MD (ft),TWT (ms)\n4822.83,1335\n1738.85,600",
        "TVD;OWT\n530;0,3\n1235;0,6675",
        "well,TVDSS,MD_unused,TWT\nA,-500,1,-600\nA,-1205,2,-1335",
    ],
)
def test_checkshots_in_any_depth_and_time(written, table):
    """At sea, from 30 m above it. The sonic gives 705 ms between them, and they 735."""
    log = written(las(MD, SLOWNESS, DENSITY, TVD=("M", TVD)).replace("NULL. -999.25:", SEA))
    (well,) = inputs.load(Settings(well=log, well_at="cdp=1", checkshots=written(table, "shots.txt"))).well
    assert well.layers.measured_depths(np.array([0.6, 1.335])) == pytest.approx([530, 1470], abs=2.1)  # one block
    assert well.layers.times[0] == pytest.approx(200 / 1500)  # the sea floor stays
    impedance = (well.layers.velocity * well.layers.density)[1:]
    assert impedance == pytest.approx(2000 * 2200)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("500 0.25\n1500 0.75", "0.50 times as long.*OWT"),
        ("5000 3\n6000 4", "none lies in the log"),
        ("500 0.9\n900 0.5", "must increase with depth"),
        ("depth,velocity\n500,2000\n900,2100", "needs a column of depths"),
    ],
)
def test_checkshots_that_cannot_be_right(written, table, message):
    log = written(las(MD, SLOWNESS, DENSITY))
    with pytest.raises(GpuimeError, match=message):
        inputs.load(Settings(well=log, well_at="cdp=1", checkshots=written(table, "shots.txt")))


def test_info_knows_checkshots(cli):
    with open("shots.csv", "w") as file:
        file.write("TVDSS (ft),OWT (ms)\n1000,200\n3000,450\n")
    said = cli("info shots.csv").out
    assert "TVDSS 304.8 to 914.4 m" in said and "0.4 to 0.9 s" in said


@pytest.mark.parametrize(
    ("index", "sign", "more"),
    [
        ("TVDSS.M :", 1, ""),
        ("SSTVD.M :", -1, ""),
        ("DEPT.M : depth below sea level", 1, ""),
        ("DEPT.M :", 1, "LMF. MSL:"),
    ],
)
@pytest.mark.parametrize("header", ["EKB.M 30:\nWDEP.M 100:", "EKB.M 450:"], ids=["sea", "land"])
def test_a_log_indexed_below_sea_level_has_the_times_of_its_measured_depths(written, index, sign, more, header):
    def log(index, depths, more=""):
        rows = "".join(f"{depth} {500 if number < 900 else 300}\n" for number, depth in enumerate(depths))
        text = f"~V\nVERS. 2.0:\nWRAP. NO:\n~W\nNULL. -999.25:\n{header}\n{more}\n~C\n{index}\nDT.US/M :\n~A\n{rows}"
        return inputs.layers(written(text))

    subsea = log(index, sign * (MD - (30 if "WDEP" in header else 450)), more)
    assert subsea.times == pytest.approx(log("DEPT.M :", MD).times)
