"""What is said while a run works. The clock is the test's own."""

import shlex
from types import SimpleNamespace

import pytest

from gpuime.cli.terminal import Terminal


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, compiled=0)
    monkeypatch.setattr("gpuime.cli.terminal.time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr("gpuime.backends.compiled", lambda: clock.compiled)
    return clock


def test_a_long_stage_says_once_how_long_it_will_take(clock, capsys):
    terminal = Terminal()
    for clock.now, stage, done in [(0, "Long", 0), (1, "Long", 1), (4, "Long", 4), (8, "Long", 8), (9, "Short", 0)]:
        terminal.progress(stage, done, 1204)
    clock.now = 14
    terminal.progress("Short", 600, 1204)
    assert capsys.readouterr().out == "Long: expect this to take about 20 minutes.\n"


def test_a_log_is_never_silent_for_two_seconds_nor_flooded(clock, capsys):
    terminal, heard, said = Terminal(), [0], ""
    terminal.doing("Estimating")
    for tenth in range(6000):
        clock.now, clock.compiled = tenth / 10, min(tenth // 5, 30)
        terminal.look()
        if news := capsys.readouterr().out:
            heard, said = [*heard, clock.now], said + news
    assert max(later - earlier for earlier, later in zip(heard, [*heard[1:], 600], strict=True)) < 2
    assert said.startswith("Compiling kernels") and said.count("Compiling") == 1 and "Estimating: 2 s" in said
    assert len(said.splitlines()) < 70


RECORD = {
    "output": "out.sgy",
    "gathers": 8,
    "gathers_resumed": 0,
    "traces": 80,
    "seconds": 2.0,
    "energy_removed": 0.031,
    "parameters": {"predict_only": False},
    "assessments": {"iss": {"applied": True, "primaries_kept": 0.98, "score": 1.5}},
    "warnings": ["The picks are far too slow. " * 6],
    "chosen": {
        "srme": {"velocities": "given", "matching": "21 taps " * 12},
        "iss": {"velocities": "given", "gap (s)": 0.08},
    },
    "auto": {"reasons": ["srme is kept."], "command": "gpuime run srme,iss 'my line.sgy' out.sgy" + " --gain 0" * 9},
}


def test_the_result_comes_first_and_all_fits_the_screen(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    with Terminal() as terminal:
        terminal.found({name: RECORD[name] for name in ("chosen", "warnings")})
        terminal.report(RECORD)
    lines = (said := capsys.readouterr().out).splitlines()
    assert [line.split()[0] for line in lines[:4]] == ["Wrote", "What", "Check", "Warning:"]
    assert max(map(len, lines)) <= 80 and said.count("Warning") == said.count("velocities") == 1
    assert "  velocities  given\n  matching    21 taps" in said and "\n" + 14 * " " + "taps 21" in said
    assert shlex.split(said.partition("choosing:")[2].replace("\\\n", "")) == shlex.split(RECORD["auto"]["command"])


def test_before_a_long_wait_the_doubts_are_told_and_not_again(clock, capsys, monkeypatch):
    monkeypatch.delenv("COLUMNS", raising=False)
    terminal = Terminal()
    terminal.found({"warnings": RECORD["warnings"]})
    for clock.now in (0, 4):
        terminal.progress("Long", clock.now, 1204)
    assert capsys.readouterr().out.startswith(f"Warning: {RECORD['warnings'][0]}\n")  # whole, in a log
    terminal.report(RECORD)
    assert "too slow" not in (said := capsys.readouterr().out) and "above, with 1 warning." in said


def test_a_failed_run_still_tells_its_doubts(capsys):
    with pytest.raises(KeyError), Terminal() as terminal:
        terminal.found({"warnings": ["The offsets may be in feet."]})
        raise KeyError
    assert capsys.readouterr().out == "Warning: The offsets may be in feet.\n"
