import os

import numpy as np
import pytest

import gpuime
from gpuime.apply import dry
from gpuime.io.rows import TemporaryRows


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(dry.time, "perf_counter", lambda: now[0])
    return now


def test_a_few_items_of_nested_loops_foretell_them_all(clock):
    watch, sizes = dry.Stopwatch(), np.arange(1.0, 201) ** 2
    for size in watch.paced("outer", sizes, sizes):
        for _ in watch.paced("", range(50)):
            clock[0] += size * 1e-5
    whole = 50 * sizes.sum() * 1e-5
    assert clock[0] < whole / 100 and clock[0] + watch.skipped == pytest.approx(whole)


def test_scratch_space_is_the_most_that_is_held_at_once(tmp_path):
    watch = dry.Stopwatch()
    for count in (100, 300, 200):
        watch.made(rows := TemporaryRows(tmp_path, count, 10))
        del rows
    assert watch.disk == 300 * 10 * 4


def test_a_dry_run_writes_nothing_and_knows_the_output(cli):
    cli("synth in.sgy --gathers 6 --fold 24 --samples 250 --free-surface")
    cli("run srme in.sgy out.sgy --velocity in.par")
    before = {name: os.stat(name).st_mtime_ns for name in os.listdir()}
    said = cli("run srme in.sgy out.sgy --velocity in.par --dry-run").out
    record = gpuime.apply("out.sgy.json", "in.sgy", "other.sgy", dry_run=True)
    assert {name: os.stat(name).st_mtime_ns for name in os.listdir()} == before
    assert all(word in said for word in ("Nothing was written", "srme to 144 traces", "time", "memory", "scratch"))
    assert (
        record["output"] == os.path.getsize("out.sgy") - 3600 and record["memory"] > 50 << 20 and not record["scratch"]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("survey", "method"),
    [
        *(("--cables 1 --size 900", each) for each in ("srme", "mwd", "wedecon", "iss", "feedback", "srme,iss")),
        *(("--size 200", each) for each in ("srme", "mwd", "iss")),
    ],
)
def test_every_form_of_the_shot_domain_bears_a_trial(cli, monkeypatch, survey, method):
    monkeypatch.setattr(dry, "LOOP_SECONDS", 0)
    cli(f"synth in.sgy --geometry streamer {survey} --fold 12 --near 40 --spacing 40 --samples 400 --free-surface")
    domains = " ".join(f"--{each}-domain shot" for each in method.split(",")) if "," in method else "--domain shot"
    names, said = os.listdir(), cli(f"run {method} in.sgy out.sgy --velocity in.par {domains} --dry-run").out
    assert f"to apply {method} to" in said and "scratch  0 MB" not in said and os.listdir() == names
