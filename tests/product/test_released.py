"""What each release offered still exists, and what it stored still works. Each wrote its own folder in released/."""

import csv
import json
import os
import re
import shutil
from pathlib import Path

import pytest

import gpuime
from tests.product.examples import run_examples
from tests.synthetic import decibels

RELEASED = Path(__file__).parent / "released"
RELEASES = sorted(folder.name for folder in RELEASED.iterdir() if (folder / "surface.json").exists())
SURFACES = {release: json.loads((RELEASED / release / "surface.json").read_text()) for release in RELEASES}
MANUALS = {
    f"{release} {page}": text
    for release in RELEASES
    for page, text in re.findall(r"(?ms)^== (\S+)$(.*?)(?=^== |\Z)", (RELEASED / release / "manual.txt").read_text())
}


def unpack(release):
    shutil.copy(RELEASED / "in.sgy", ".")
    shutil.copytree(RELEASED / release, ".", dirs_exist_ok=True)
    for name in Path().glob("*.sgy"):
        os.utime(name, (1_700_000_000,) * 2)  # git keeps no times, and a run checks its input's


@pytest.fixture(params=RELEASES)
def release(request, cli):
    unpack(request.param)
    return request.param


def loaded(name):
    return json.loads(Path(name).read_text())


def rows(name):
    return list(csv.reader(Path(name).read_text().splitlines()))


def test_every_name(release):
    assert [name for name in SURFACES[release]["names"].split() if not hasattr(gpuime, name)] == []


def test_every_flag(cli, release, monkeypatch):
    monkeypatch.setenv("COLUMNS", "250")
    for command, flags in SURFACES[release]["flags"].items():
        assert set(flags.split()) <= set(re.findall(r"--[a-z-]+", cli(f"{command} --help").out)), command


@pytest.mark.slow
@pytest.mark.parametrize("page", MANUALS)
def test_its_manual_runs(cli, page):
    run_examples(cli, MANUALS[page])
    assert "gpuime synth" not in MANUALS[page] or list(Path().glob("*.sgy"))


def test_every_key_of_the_run_record_keeps_its_name_and_its_type(cli, release):
    cli("run feedback in.sgy new.sgy --velocity 2000")

    def keys(record, above=""):
        for key, value in record.items():
            yield above + key, value
            if isinstance(value, dict) and key != "chosen":  # what a method chose depends on what it finds
                yield from keys(value, f"{above}{key}.")

    old, new = dict(keys(loaded("done.sgy.json"))), dict(keys(loaded("new.sgy.json")))
    assert [key for key in old if key not in new] == []
    assert [key for key in old if None not in (old[key], new[key]) and type(old[key]) is not type(new[key])] == []
    facts = ("format", "gathers", "traces", "inputs", "gathers_resumed", "parameters.velocity")
    assert [new[key] for key in facts] == [old[key] for key in facts]


def test_a_finished_output_is_left_alone(cli, release):
    assert "complete already" in cli("run feedback in.sgy done.sgy --velocity 2000 --resume").out
    for name in ("done.sgy", "done.sgy.json"):
        assert Path(name).read_bytes() == (RELEASED / release / name).read_bytes()
    assert "exists" in cli("run feedback in.sgy done.sgy --velocity 2000 --resume --match-traces 5", status=2).err


def test_an_unfinished_run_is_computed_again(cli, release):
    assert f"began under gpuime {release}" in cli("run radon in.sgy cut.sgy --velocity 2000 --resume").out
    cli("run radon in.sgy fresh.sgy --velocity 2000")
    assert Path("cut.sgy").read_bytes() == Path("fresh.sgy").read_bytes()
    assert loaded("cut.sgy.json")["gathers_resumed"] == 0


def test_unfinished_tiles_are_computed_again(cli):
    unpack("0.2.0")
    job = "--domain shot --side source --velocity 1500 --water-depth 150 --gain 0"
    cli(f"run mwd line.sgy tiles.sgy {job} --resume")
    cli(f"run mwd line.sgy fresh.sgy {job}")
    assert Path("tiles.sgy").read_bytes() == Path("fresh.sgy").read_bytes()
    assert not Path("tiles.sgy.work").exists()


def test_the_transmission_table_keeps_its_columns(cli, release):
    cli("transmission in.sgy new.sgy --velocity 2000 --domain trace")
    assert rows("new.sgy.csv")[0] == rows("bright.sgy.csv")[0]
    assert set(loaded("bright.sgy.json")) <= set(loaded("new.sgy.json"))


@pytest.mark.slow
def test_the_compare_table_keeps_its_columns(cli, release):
    cli("compare in.sgy --methods decon --backend numpy --velocity 2000 --out new")
    assert rows("new/results.csv")[0] == rows("results.csv")[0]
    old, new = loaded("results.json"), loaded("new/results.json")
    assert set(old) <= set(new) and set(old["methods"][0]) <= set(new["methods"][0])


def test_the_tie_record_keeps_its_keys(cli):
    unpack("0.3.0")
    cli("tie in.sgy --well well.csv --well-at cdp=1 --velocity 2000 --out new")
    old, new = loaded("tie.json"), loaded("new/tie.json")
    assert set(old) <= set(new) and set(old["wells"][0]) <= set(new["wells"][0])


def test_a_record_from_before_recipes_is_refused_by_name(cli, release):
    assert "holds no recipe" in cli("apply done.sgy.json in.sgy again.sgy", status=2).err


@pytest.mark.parametrize(("name", "traces"), [("chain", "in.sgy"), ("by-shot", "0.2.0/line.sgy")])
def test_a_stored_recipe_gives_its_stored_output(cli, name, traces):
    stored = RELEASED / "recipes-1" / name
    cli("apply", stored.with_suffix(".toml"), RELEASED / traces, "out.sgy")
    before, then, now = (gpuime.read(each).data for each in (RELEASED / traces, stored.with_suffix(".sgy"), "out.sgy"))
    assert decibels(before - then, now - then) > 40
