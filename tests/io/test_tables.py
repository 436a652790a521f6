"""Velocities, horizons, layers and wavelets as people save them."""

import numpy as np
import pytest

from gpuime import GpuimeError
from gpuime.core.gathers import KEY
from gpuime.io.tables.horizons import read_horizons
from gpuime.io.tables.layers import read_layers
from gpuime.io.tables.text import read_text
from gpuime.io.tables.velocity import read_velocity
from gpuime.io.tables.wavelets import read_wavelet

ROWS = [(100, 0.5, 1500), (100, 1.5, 2500), (200, 0.5, 2000), (200, 1.5, 3000)]


def table(header, row):
    return header + "\n" + "\n".join(row(*values) for values in ROWS) + "\n"


SAME_PICKS = {
    "par": "# picks\ncdp=100,200 \\\ntnmo=0.5,1.5 \\\nvnmo=1500,2500 \\\ntnmo=0.5,1.5\nvnmo=2000,3000\n",
    "VELF": f"VELF {100:10}{'':5}  500 1500\nVELF{'':16} 1500 2500\nVELF {200:10}{'':5}  500 2000 1500 3000\n",
    "VELF that touches": f"SPNT  100\nVELF{'':16}00500015000150002500\nSPNT  200\nVELF{'':16}00500020000150003000\n",
    "HANDVEL": "HANDVEL 100\n500 1500 1500 2500\nHANDVEL 200\n500 2000\n1500 3000\n",
    "CSV": table("cdp,time,velocity", "{},{},{}".format),
    "no header": table("", "{} {} {}".format),
    "ms and km/s": table("CMP\tTWT\tVSTK", lambda c, t, v: f"{c}\t{t * 1000:g}\t{v / 1000}"),
    "ft/s, reordered": table("Vnmo (ft/s),CDP,Time [ms]", lambda c, t, v: f"{v / 0.3048},{c},{t * 1000}"),
    "a spreadsheet's": table("Line 7 é\n\ncdp;time;velocity", lambda *v: "{};{};{}".format(*v).replace(".", ",")),
}


def at(velocity, time, **key):
    keys = np.zeros(1, KEY)
    for name, value in key.items():
        keys[name] = value
    return velocity.squared_slowness(keys, np.array([time]))[0, 0] ** -0.5


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]
)
@pytest.mark.parametrize("form", SAME_PICKS)
def test_every_velocity_format(tmp_path, form, encoding, newline):
    (tmp_path / "v").write_bytes(SAME_PICKS[form].replace("\n", newline).encode(encoding))
    velocity = read_velocity(tmp_path / "v")
    assert [at(velocity, t, cdp=c) for c, t in ((100, 1), (50, 0), (900, 9))] == pytest.approx([2000, 1500, 3000])
    assert at(velocity, 0.5, cdp=150) == pytest.approx(((1500**-2 + 2000**-2) / 2) ** -0.5)


@pytest.mark.parametrize("text", ["VFUNC 1 1\n0 1000\nVFUNC 11 1\n0 2000\nVFUNC 1 11\n0 2000\n",
                                  "iline,xline,twt,vrms\n1,1,0,1000\n11,1,0,2000\n1,11,0,2000\n"])  # fmt: skip
def test_3d_picks(tmp_path, text):
    (tmp_path / "v").write_text(text)
    velocity = read_velocity(tmp_path / "v")
    assert at(velocity, 1, inline=3, crossline=4) == pytest.approx((0.5 / 1000**2 + 0.5 / 2000**2) ** -0.5)
    assert at(velocity, 1, inline=-20, crossline=-20) == pytest.approx(1000)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("tnmo=0,1\nvnmo=1500\n", "line 2: vnmo= has 1 values but tnmo= has 2"),
        ("cdp,time,velocity\n1,1.0,1500\n1,0.5,1600\n", "line 3: the times must increase"),
        ("cdp,time,velocity\n1,1.0,1500\n1,2.0,\n", "line 3"),
        ("HANDVEL 1\n0 1500 100\n", "line 2: a time has no velocity"),
        ("cdp;time;velocity\n1;1;1,500\n", "line 2: 1,500 could be"),
        ("", "no rows"),
    ],
)
def test_bad_picks_name_their_line(tmp_path, text, said):
    (tmp_path / "v").write_text(text)
    with pytest.raises(GpuimeError, match=said):
        read_velocity(tmp_path / "v")


def test_layers_horizons_and_wavelets_by_name_and_unit(tmp_path):
    path = tmp_path / "t"
    path.write_text("Rho;Vp (km/s);Thickness (ft)\n2,1;1,8;1000\n2,4;2,5;\n", "utf-16")
    assert (read_layers(path).thickness[0], *read_layers(path).velocity) == pytest.approx((304.8, 1800, 2500))
    path.write_text('"xline","inline","base","top"\n7,3,900,400\n')
    horizons = read_horizons(path)
    assert horizons.locations.points.tolist() == [[3, 7]] and horizons.times[0] == pytest.approx([0.4, 0.9])
    path.write_text("# amplitude time_ms\n-1 -4\n2 0\n-1 4\n")
    assert read_wavelet(path).times == pytest.approx([-0.004, 0, 0.004]) and read_wavelet(path).amplitudes[1] == 1


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("first", ["-4|NaN", "-4|", "-4|oops", "#DIV/0!|1", "n/a|1"])
def test_a_damaged_first_row_is_not_taken_for_a_title(tmp_path, first, separator):
    (tmp_path / "w").write_text(f"time|amplitude\n{first}\n0|2\n4|-1\n8|0\n".replace("|", separator))
    with pytest.raises(GpuimeError, match="line 2"):
        read_wavelet(tmp_path / "w")


@pytest.mark.parametrize("row", ["#REF!,1800,2.1,50", "100,1800,2.1,fifty", "100, 1800, 2.1, #VALUE!"])
def test_an_unreadable_cell_of_a_layer_is_an_error(tmp_path, row):
    (tmp_path / "l").write_text(f"thickness,velocity,density,q\n90,1500,1,\n{row}\n0,2500,2.4,\n")
    with pytest.raises(GpuimeError, match="line 3"):
        read_layers(tmp_path / "l")


def test_remarks_and_titles_are_ignored(tmp_path):
    path = tmp_path / "t"
    path.write_text("Line 12\ncdp,top,remarks\n1,0.4,picked on the stack\n9,0.5,very doubtful\n")
    assert read_horizons(path).times.tolist() == [[0.4], [0.5]]
    path.write_text("```\ntime,amplitude,remarks\n-4,-1,first lobe\n0,2,main peak\n4,-1,last lobe\n```\n")
    assert read_wavelet(path).times == pytest.approx([-0.004, 0, 0.004])


IN_FEET = "name,thickness (ft),velocity (ft/s),density\n{}\nSand,200,6100,2.05\nBase,0,7400,2.7\n"


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(
    "row",
    [
        '"Top\nsoil",560,5500,1.9',
        ",560,5500,1.9",
        "**Top**,560,5500,1.9",
        ",-,-,-\nTop,560,5500,1.9",
        "# sediments\nTop,560,5500,1.9",
    ],
)
def test_an_odd_first_row_keeps_the_units(tmp_path, row, separator):
    (tmp_path / "l").write_text(IN_FEET.format(row).replace(",", separator))
    assert read_layers(tmp_path / "l").velocity == pytest.approx(np.array([5500, 6100, 7400]) * 0.3048)


@pytest.mark.parametrize("separator", ",;\t ")
@pytest.mark.parametrize(
    "row", ["Top\nsoil,560,5500,1.9", "Top,,,1.9", "Top,560ft,5500x,1.9", "Top,n/a,-,#REF!", "Top"]
)
def test_a_damaged_first_row_is_refused_by_its_line(tmp_path, row, separator):
    (tmp_path / "l").write_text(IN_FEET.format(row).replace(",", separator))
    with pytest.raises(GpuimeError, match="line 2"):
        read_layers(tmp_path / "l")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_text_in_any_encoding(tmp_path, encoding):
    for text in ("0 1500\n", "# 20° Bjørn\n1 2\n", "1 2\n" * 60_000 + "# é\n"):
        (tmp_path / "t").write_bytes(text.encode(encoding))
        assert read_text(tmp_path / "t") == text


def test_a_horizon_with_units_in_its_cells_is_no_remark(tmp_path):
    (tmp_path / "h").write_text("inline,crossline,top,base\n1,1,640 ms,850\n1,2,641 ms,851\n")
    with pytest.raises(GpuimeError, match="line 2: top needs a number"):
        read_horizons(tmp_path / "h")
