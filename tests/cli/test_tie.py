"""gpuime tie, and --well on the other commands."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest

import gpuime
from tests.wells import beds, las, logged, section, structure

pytestmark = pytest.mark.slow

WELL = "--well a.las --well-at cdp=2"


@pytest.fixture(autouse=True)
def _files(cli):
    gpuime.write("in.sgy", section(structure()[0, :12]))
    depths, slowness, density = logged(beds())
    Path("a.las").write_text(las(depths, slowness / 1.02, density))
    Path("wrong.las").write_text(las(*logged(beds(4))))


def test_its_tables_serve_another_run(cli):
    said = cli(f"tie in.sgy {WELL} --well wrong.las --well-at cdp=9").out
    assert "a.las at cdp=2 ties" in said and "Warning: wrong.las at cdp=9 does not tie" in said
    names = sorted(each.name for each in Path("tie").iterdir())
    assert names == ["a-times.txt", "a-wavelet.txt", "a.png", "tie.json", "wrong.png"]
    assert "exists" in cli(f"tie in.sgy {WELL}", status=2).err

    cli(f"run iss in.sgy out.sgy {WELL} --checkshots tie/a-times.txt --wavelet tie/a-wavelet.txt")
    first, again = (json.loads(Path(name).read_text())["wells"][0] for name in ("tie/tie.json", "out.sgy.json"))
    assert first["drift"] > 0.02 and abs(again["drift"]) < 0.001 and abs(again["bulk_shift"]) < 0.001


def test_auto_shows_the_tie_and_gives_a_command_that_repeats_it(cli):
    cli(f"run auto in.sgy out.sgy {WELL} --checkshots none --qc qc")
    cli("qc in.sgy out.sgy --out later")
    for page in (Path(folder, "index.html").read_text() for folder in ("qc", "later")):
        assert 'alt="The tie of a.las at cdp=2"' in page and "before, and 0.99" in page.replace("1.00", "0.99")
    command = shlex.split(json.loads(Path("out.sgy.json").read_text())["auto"]["command"])
    removed = gpuime.read("in.sgy").data - gpuime.read("out.sgy").data
    cli(" ".join(command[1:]), "--overwrite", "--workers=1")
    assert removed.any() and np.allclose(gpuime.read("in.sgy").data - gpuime.read("out.sgy").data, removed, atol=1e-6)


def test_compare_ties_a_well_outside_its_selection(cli):
    cli(f"compare in.sgy --methods interbed --select cdp=6:12 {WELL}")
    assert "The tie of a.las" in Path("comparison/index.html").read_text()
    assert json.loads(Path("comparison/results.json").read_text())["methods"][0]["energy_removed"] > 0.005


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("tie in.sgy", "Give a log with --well"),
        ("tie in.sgy --well a.las", "one --well-at for each --well"),
        ("tie in.sgy --well a.las --well-at 31", "Give a place such as cdp=31"),
        ("tie in.sgy --well a.las --well-at inline=5", "outside the survey, which has inline 0 to 0"),
        (f"tie in.sgy {WELL} {WELL}", "Two wells are at one place"),
        (f"tie in.sgy {WELL} --checkshots none --checkshots none", "one --checkshots for each --well"),
        ("run iss in.sgy out.sgy --well-at cdp=2", "need --well"),
        ("run auto in.sgy out.sgy --well a.las --well-at cdp=99", "outside the survey, which has cdp 1 to 12"),
        ("run iss in.sgy out.sgy --well gone.las --well-at cdp=2", "Cannot read gone.las"),
        (f"run iss in.sgy a.las {WELL} --overwrite", "a.las"),
        (f"run iss - out.su {WELL}", "IN must be a file"),
    ],
)
def test_mistakes(cli, words, message):
    log = Path("a.las").read_text()
    assert message in cli(words, status=2).err
    assert not list(Path().glob("out.*")) and not Path("tie").exists() and Path("a.las").read_text() == log


def test_a_line_of_a_volume_is_no_place(cli):
    inline, crossline = np.indices((3, 4)).reshape(2, -1) + 1
    gpuime.write("cube.sgy", section(structure()[0, :12], inline=inline, crossline=crossline))
    assert (
        "names many places. Give inline and crossline"
        in cli("tie cube.sgy --well a.las --well-at inline=2", status=2).err
    )
