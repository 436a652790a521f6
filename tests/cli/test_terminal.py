"""What is said while a run works. The clock is the test's own."""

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
