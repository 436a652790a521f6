import csv
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import gpuime
from gpuime.cli import COMMANDS
from gpuime.cli.help import VALUES
from gpuime.fit.methods import METHODS
from gpuime.qc.metrics import Comparison
from tests.synthetic import decibels, ricker


@pytest.mark.parametrize("command", [*COMMANDS, *(f"run {name}" for name in METHODS)])
def test_every_command_has_help(cli, command):
    assert f"Usage: gpuime {command}" in cli(f"{command} --help").out


def test_the_first_help_imports_nothing_heavy():
    code = "import sys; from gpuime.cli import main; main(['--help']); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=False).returncode == 0


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("nonsense", "Choose from fit"),
        ("run isss a b", "Choose from auto, iss"),
        ("run iss missing.sgy b", "Cannot read missing.sgy"),
        ("run iss a b --gap=-1", "--gap is '-1', but must be a number above 0"),
        ("run iss a b --generators 1", "--generators"),
        ("run iss a", "OUT"),
        ("compare a --methods iss,nothing", "no method 'nothing'"),
    ],
)
def test_a_mistake_is_one_message(cli, line, said):
    error = cli(line, status=2).err
    assert said in error and error.count("\n") == 1 and not list(Path().iterdir())


@pytest.mark.slow
def test_the_demo_and_qc_agree_on_its_attenuation(cli):
    printed = float(re.search(r"multiples: ([\d.]+) dB", cli("demo --out .").out)[1])
    before, after, truth = (gpuime.read(f"demo-{name}.sgy").data for name in ("line", "output", "line.primaries"))
    assert printed == pytest.approx(decibels(before - truth, after - truth), abs=0.06) and printed > 12
    assert (
        f"Attenuation {printed} dB" in cli("qc demo-line.sgy demo-output.sgy --primaries demo-line.primaries.sgy").out
    )
    assert [imread(path).std() > 0.05 for path in Path("qc").glob("*.png")] == [True] * 4


def test_leakage_and_damage_tell_a_dimming_from_a_clean_removal():
    primaries, multiples = (np.tile(ricker(np.arange(256) * 0.004 - t), (16, 1)) for t in (0.2, 0.7))
    clean, dimmed = Comparison(), Comparison()
    clean.add(primaries + multiples, primaries, primaries)
    dimmed.add(primaries + multiples, 0.9 * (primaries + multiples), primaries)
    assert clean.leakage < 0.01 and dimmed.leakage > 0.95 and dimmed.damage == pytest.approx(-20, abs=0.1)


@pytest.mark.slow
def test_compare(cli):
    name = "<b>&line.sgy"
    cli("synth", name, "--gathers=2", "--fold=48", "--spacing=25", "--samples=500")
    line = f"compare {name} --methods iss,radon,updown,decon:iss --primaries <b>&line.primaries.sgy --iss-gap 0.07"
    line += " --gain 0"
    cli(line)
    rows = {row["method"]: row for row in json.loads(Path("comparison/results.json").read_text())["methods"]}
    before, after, truth = (gpuime.read(p).data for p in (name, "comparison/iss.sgy", "<b>&line.primaries.sgy"))
    assert rows["iss"]["attenuation_db"] == pytest.approx(decibels(before - truth, after - truth), abs=0.01)
    assert rows["iss"]["chosen"]["iss"]["gap (s)"] == 0.07 and rows["iss"]["peak_memory_mb"] > 20
    assert (
        rows["radon"]["chosen"]["radon"]["velocities"] == "picked automatically"
        and "--down" in rows["updown"]["problem"]
    )
    table = csv.DictReader(Path("comparison/results.csv").read_text().splitlines())
    assert [row["status"] == "ok" for row in table] == [True, True, False, True]
    page = Path("comparison/index.html").read_text()
    assert [text in page for text in ("src=", "<b>&", "&lt;b&gt;&amp;line.sgy")] == [False, False, True]
    assert "--overwrite" in cli(line, status=2).err


@pytest.mark.parametrize(
    ("name", "method", "options"),
    [("cdp700.su", "feedback", "--velocity=cdp700.par"), ("viking_cmp807.sgy", "iss", "--supergather=1"),
     ("gom_cdp_nmo.su", "iss", "--nmo-applied")],
)  # fmt: skip
@pytest.mark.slow
def test_field_gathers_keep_their_primaries(cli, public_data, name, method, options):
    folder = public_data / "field"
    cli(f"run {method}", folder / name, "out", options.replace("cdp700", str(folder / "cdp700")))
    before, after = gpuime.read(folder / name).data, gpuime.read("out").data
    found = json.loads(Path("out.json").read_text())["verdicts"][method]["found"]
    assert 7 < decibels(before, before - after) < 60 if found else np.array_equal(before, after)
    assert not after[:, :20][before[:, :20] == 0].any()


@pytest.mark.parametrize("command", [*COMMANDS, *(f"run {name}" for name in METHODS)])
def test_help_names_every_value_and_gives_an_example(cli, command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    said = cli(f"{command} --help").out
    values = re.findall(r"│ (--[\w-]+) ([^\s│]+)", said)
    assert [flag for flag, value in values if value not in VALUES.values() and "|" not in value] == []
    example = re.search(r"For example: gpuime (.*)", said)[1].split()
    assert example[0] == command.split()[0] and all(
        word in said.replace(" ".join(example), "") for word in example if "--" in word
    )
