"""The benchmark: its scores by their definitions, and programs that enter it."""

import csv
import json
import shlex
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from gpuime.tasks.benchmark.report import Run, summary_of
from gpuime.tasks.benchmark.scoring import Scores, scores_of
from gpuime.tasks.benchmark.suite import Case

case = cache(Case.of)
SCALE = """
import sys, numpy
words = numpy.fromfile(sys.argv[2], ">f4")
words[900:].reshape(432, -1)[:, 60:] *= float(sys.argv[1])
words.tofile(sys.argv[3])
"""


@pytest.mark.parametrize("kind", ["sea-faults", "migrated"])
@pytest.mark.slow
def test_scores_by_their_definitions(kind):
    own = case(kind, 0)
    multiples = own.gathers.data - own.truth
    assert scores_of(own, own.gathers.data) == Scores(0, None, 1, 1, 1)
    tenth = scores_of(own, own.truth + 0.1 * multiples)
    assert (tenth.attenuation_db, tenth.primaries_kept, tenth.gradient_kept) == pytest.approx((20, 1, 1), abs=0.01)
    dimmed = scores_of(own, own.gathers.data - 0.3 * own.primaries)
    assert dimmed.attenuation_db < 0 and (dimmed.primaries_kept, dimmed.intercept_kept) == pytest.approx((0.7, 0.7))


@pytest.mark.slow
def test_gathers_made_of_their_nearest_trace_lose_the_gradient_and_keep_the_intercept():
    own = case("migrated", 0)
    scores = scores_of(own, own.truth[::72].repeat(72, axis=0) * (own.truth != 0))
    assert scores.intercept_kept > 0.8 and abs(scores.gradient_kept) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sea-faults", "land-stack", "quiet-sea"])
def test_a_survey_repeats_for_its_seed_and_has_multiples_unless_it_is_quiet(kind):
    first, again = case(kind, 0), Case.of(kind, 0)
    assert np.array_equal(first.gathers.data, again.gathers.data) and np.isfinite(first.gathers.data).all()
    assert (first.gathers.data != first.truth).any() == (not kind.startswith("quiet"))


def test_the_interval_is_students():
    (row,) = summary_of([Run("land", seed, "x", Scores(value)) for seed, value in enumerate([1.0, 2.0, 3.0])])
    assert (row["attenuation_db"], row["attenuation_db_interval"]) == pytest.approx((2, 4.303 / 3**0.5), abs=1e-3)


@pytest.mark.slow
def test_a_copy_scores_nothing_and_a_halving_is_caught(cli, monkeypatch, tmp_path):
    (scratch := tmp_path / "a folder; with $words").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    Path("scale.py").write_text(SCALE)
    commands = [f"--command={shlex.quote(sys.executable)} scale.py {factor} {{in}} {{out}}" for factor in (1, 0.5, "x")]
    said = cli("benchmark --surveys deep-sea --seeds 0:2 --out out", *commands).out
    copy, halved, broken = json.loads(Path("out/benchmark.json").read_text())["summary"]
    assert (copy["attenuation_db"], copy["primaries_kept"], copy["remark"]) == (0, 1, "")
    assert halved["primaries_kept"] == pytest.approx(0.5) and halved["remark"] in Path("out/index.html").read_text()
    assert "Harms the primaries on 2 of 2" in said and "ValueError" in broken["remark"]
    assert len(list(csv.DictReader(Path("out/runs.csv").read_text().splitlines()))) == 6
    assert "--overwrite" in cli("benchmark --surveys deep-sea --seeds 0:1 --out out", commands[0], status=2).err


def test_an_entrant_that_hangs_is_stopped(cli):
    command = f"--command={shlex.quote(sys.executable)} -c 'import time; time.sleep(60)' {{in}} {{out}}"
    assert "over 0.2 s" in cli("benchmark --surveys dips --seeds 0:1 --timeout 0.2", command, status=2).out


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("--command=cp {in}", "{out}"),
        ("--command=no-such-program {in} {out}", "not found"),
        ("--surveys=moon", "deep-sea"),
        ("--seeds=3:3", "FIRST:END"),
        ("--methods=srm", "srme"),
    ],
)
def test_a_mistake_is_named_before_any_work(cli, option, cause):
    assert cause in cli("benchmark", option, status=2).err and not Path("benchmark").exists()
