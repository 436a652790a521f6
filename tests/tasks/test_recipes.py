"""fit and apply: what a recipe keeps, what it refuses, and what an edit or one more option changes."""

import json
import os
import re
import tomllib
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

import gpuime
from gpuime.apply.job import Job
from gpuime.tasks import orders
from tests import areas
from tests.synthetic import DT, LAND, SEA, decibels, layered, picks

OFFSETS = 50 + 25.0 * np.arange(30)


@cache
def line(rows=SEA, count=4):
    """Gathers and their primaries. No two gathers are alike."""
    one, truth = layered(rows, OFFSETS, 350, free_surface=rows is SEA)
    noise = np.random.default_rng(0).normal(0, 0.01 * one.data.std(), (count, *one.data.shape))
    return gpuime.Gathers(one.data + noise, dt=DT, offsets=OFFSETS, cdp=np.arange(count)[:, None] + 1), truth + noise


@cache
def recipe():
    return gpuime.fit(line()[0], gpuime.Srme())


@pytest.fixture
def fitted(cli):
    gpuime.write("in.sgy", line()[0])
    recipe().write("r.toml")
    return Path("r.toml")


def edit(path, pattern, replacement):
    text, count = re.subn(pattern, replacement, path.read_text(), count=1, flags=re.MULTILINE)
    assert count
    path.write_text(text)


def test_run_is_fit_and_then_apply_and_its_record_is_a_recipe(cli, monkeypatch):
    gpuime.write("in.sgy", line()[0])
    cli("run srme,iss in.sgy run.sgy")
    assert "which applies srme" in cli("fit srme,iss in.sgy r.toml").out
    monkeypatch.setattr(orders, "fit", None)  # apply must estimate nothing
    for source in ("r.toml", "run.sgy.json"):
        cli(f"apply {source} in.sgy applied.sgy --overwrite")
        assert Path("applied.sgy").read_bytes() == Path("run.sgy").read_bytes() != Path("in.sgy").read_bytes()
    assert "exists" in cli("fit srme in.sgy r.toml", status=2).err


def test_the_file_is_toml_with_a_comment_on_each_estimate(fitted):
    read, text = tomllib.loads(fitted.read_text()), fitted.read_text()
    assert read["format"] == 1 and [each["outcome"] for each in read["evidence"]].count("kept") == 1
    assert re.search(r"(?m)^first_reflection = [\d.]+ # s, .* Estimated from the data", text)
    gpuime.Recipe.read(fitted).write("again.toml")
    assert Path("again.toml").read_text() == text


@pytest.mark.parametrize(
    ("pattern", "replacement", "named"),
    [
        ("^iterations", "iteratoins", "iteratoins"),
        ("^format = 1", "format = 99", "format 99"),
        ("^dt = 0.004", "dt = -0.004", "dt"),
        ("^strength = 1.0", 'strength = "all"', "strength"),
        ("^strength = 1.0", "strength = nan", "strength"),
        ('^form = "srme"', 'form = "magic"', "magic"),
        ("^near_gap = .*", "", "near_gap"),
        ("^applied = true", "applied = yes", "line"),
    ],
)
def test_a_wrong_recipe_is_one_message(cli, fitted, pattern, replacement, named):
    edit(fitted, pattern, replacement)
    assert named in cli("apply r.toml in.sgy out.sgy", status=2).err and not Path("out.sgy").exists()


def test_an_edit_does_what_it_says(fitted):
    whole = gpuime.apply(fitted, line()[0]).multiples.data
    edit(fitted, "^strength = 1.0", "strength = 0.5")
    assert decibels(whole, 2 * gpuime.apply(fitted, line()[0]).multiples.data - whole) > 80
    edit(fitted, "^applied = true", "applied = false")
    assert not gpuime.apply(fitted, line()[0]).multiples.data.any()


def test_data_that_it_does_not_suit_is_refused_or_named():
    sea, land = line()[0], line(LAND)[0]
    with pytest.raises(gpuime.GpuimeError, match=r"0\.002 s"):
        gpuime.apply(recipe(), replace(sea, dt=0.002))
    with pytest.raises(gpuime.GpuimeError, match="a stack"):
        gpuime.apply(recipe(), gpuime.Gathers(sea.data[0], dt=DT, offsets=0, cdp=np.arange(30)))
    with pytest.warns(UserWarning, match="fits poorly at 100%"):
        gpuime.apply(recipe(), land)
    assert gpuime.apply(recipe(), sea).record["warnings"] == []


def test_a_part_where_it_fits_far_worse_is_named():
    gathers, truth = line(SEA, 16)
    half = gathers.with_data(np.concatenate([gathers.data[:10], truth[10:]]))
    with pytest.warns(UserWarning, match="fits poorly .* from CDP 11 to CDP 16"):
        gpuime.apply(recipe(), half)


@pytest.mark.parametrize("samples", [300, 400])
def test_a_record_of_another_length_is_done_and_named(samples):
    gathers, truth = line()
    data = np.pad(gathers.data, [(0, 0), (0, 0), (0, 50)], constant_values=1e-6)[..., :samples]
    with pytest.warns(UserWarning, match="records that end at"):
        result = gpuime.apply(recipe(), replace(gathers, data=data))
    errors = [(each[..., :280] - truth[..., :280]) for each in (data, result.primaries.data)]
    assert decibels(*errors) > 10 and not result.multiples.data[..., 350:].any()


@pytest.mark.usefixtures("cli")
def test_one_option_changes_one_thing():
    gathers, old = line()[0], recipe()

    def parts(**options):
        """Those of the recipe that differ."""
        new = gpuime.fit(gathers, gpuime.Srme(**options.pop("own", {})), start_from=old, **options)
        new.write("new.toml", overwrite=True)
        stages = [tomllib.loads(Path(name).read_text())["stages"][0] for name in ("old.toml", "new.toml")]
        before, after = (stage | stage.pop("predictors")[0] for stage in stages)
        return {key for key in before if before[key] != after[key]} - {"energy_removed"}

    old.write("old.toml")
    assert parts() == set()
    assert parts(match_traces=6) == {"matching"}
    assert parts(own={"iterations": 2}) - {"matching"} == {"iterations"}
    assert parts(tow_depths=(5, 5)) - {"matching"} == {"sea"}


@pytest.mark.slow
def test_the_printed_windows_can_be_given_back():
    """After AGC only windows can match the prediction."""
    gathers, truth = line()
    level = np.sqrt(uniform_filter1d(gathers.data.astype(float) ** 2, 100))
    gain = 1 / (level + 1e-3 * level.max())
    gathers, multiples = gathers.with_data(gathers.data * gain), (gathers.data - truth) * gain
    first = gpuime.demultiple(gathers, gpuime.Srme())
    printed = re.findall(r"windows of (\d+) traces by ([\d.]+) s", first.record["chosen"]["srme"]["matching"])
    assert printed
    for traces, window in set(printed):
        again = gpuime.demultiple(gathers, gpuime.Srme(), match_traces=int(traces), match_window=float(window))
        scores = [decibels(multiples, multiples - each.multiples.data) for each in (first, again)]
        assert scores[1] > 0.8 * scores[0] > 3


def test_a_stage_that_fails_its_check_is_applied_only_by_force():
    gathers, method = line(LAND)[0], gpuime.Decon(gap=0.004, length=0.1)
    with pytest.warns(UserWarning, match="not applied.*--force"):
        assert not gpuime.demultiple(gathers, method).multiples.data.any()
    with pytest.warns(UserWarning, match="applied by force"):
        assert gpuime.demultiple(gathers, method, force=True).record["energy_removed"] > 0.3


def test_a_resumed_run_applies_the_recipe_that_it_began_with(cli, fitted, monkeypatch):
    cli("apply r.toml in.sgy whole.sgy")
    process = Job.process
    with monkeypatch.context() as patch:
        patch.setattr(Job, "fit", lambda job, *given: None)  # a gather at a time
        patch.setattr(
            Job, "process", lambda job, span, *rest: process(job, span, *rest) if span[0] < 3 else os.stat("?")
        )
        cli("run srme in.sgy out.sgy", status=2)
    monkeypatch.setattr(orders, "fit", None)
    cli("run srme in.sgy out.sgy --resume")
    assert json.loads(Path("out.sgy.json").read_text())["gathers_resumed"]
    assert decibels(*(gpuime.read(name).data - gpuime.read("whole.sgy").data for name in ("in.sgy", "out.sgy"))) > 70


def reversed_(gathers):
    flat = {name: np.reshape(value, (-1, *np.shape(value)[gathers.data.ndim - 1 :])) for name, value in words(gathers)}
    return gpuime.Gathers(
        gathers.data.reshape(-1, gathers.data.shape[-1])[::-1],
        dt=gathers.dt,
        **{name: value[::-1] for name, value in flat.items()},
    )


def words(gathers):
    names = ("offsets", "cdp", "inline", "crossline", "source_xy", "receiver_xy")
    return [(name, getattr(gathers, name)) for name in names if getattr(gathers, name) is not None]


@pytest.mark.parametrize("by_shot", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_order_of_the_file_changes_nothing(by_shot):
    gathers = areas.tiny("land")[0] if by_shot else line(LAND, 16)[0]
    method, how = gpuime.Iss(domain="shot" if by_shot else None), {"velocity": 2400 if by_shot else picks(LAND)}
    forth, back = (
        gpuime.demultiple(each, method, force=True, **how).multiples.data for each in (gathers, reversed_(gathers))
    )
    assert forth.any() and decibels(forth, back[::-1].reshape(forth.shape) - forth) > 80
