"""The pages of --qc and compare: what they hold, and how they behave in a real browser."""

import csv
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import gpuime
from gpuime.apply.sources import InMemory
from gpuime.core.settings import Settings
from gpuime.qc.angles import Angles
from gpuime.qc.panels import evening_gain, round_ticks
from gpuime.tasks.inspection import Inspector
from tests.seas import TIMES, streamer_gather
from tests.synthetic import tiny

NAME = "<img src=x onerror=alert(1)>&amp;.sgy"


def volume(lines, gathers):
    one, count = tiny(1)[0], lines * gathers
    grid = {"inline": 10 + np.arange(count) // gathers, "crossline": 100 + 2 * (np.arange(count) % gathers)}
    return gpuime.Gathers(np.repeat(one.data, count, axis=0), dt=one.dt, offsets=one.offsets, **grid)


def stored(folder):
    return json.loads(re.search(r'id="data">(.*?)</script>', Path(folder, "index.html").read_text())[1])["results"][0]


def test_ticks_are_round_and_in_their_place():
    assert round_ticks(np.array([37.0, 90, 110, 190, 210, 333]), 4) == (
        [1.5, 3.5, pytest.approx(4.73, abs=0.01)],
        ["100", "200", "300"],
    )


def test_maps_show_where_things_happened(cli, monkeypatch):
    monkeypatch.setattr("gpuime.fit.matching.significance.Verdict.trust", 1.0)
    survey = volume(3, 4)
    survey.data[6, 2, 50] = np.nan
    gpuime.write("in.sgy", survey)
    cli("run iss in.sgy out.sgy --velocity 2100 --gain 0 --qc qc")
    maps = {each["title"].split()[0]: each["values"] for each in stored("qc")["maps"]}
    assert list(maps) == ["Energy", "Matching", "Leakage", "Gathers"] and np.flatnonzero(maps["Gathers"]).tolist() == [
        6
    ]
    assert maps["Matching"][0] == pytest.approx(0.5, abs=0.02)  # the median, on a scale to 2
    dimmed = np.nan_to_num(survey.data) * np.where(np.arange(12) == 9, 0.5, 1)[:, None, None]
    gpuime.write("dim.sgy", replace(survey, data=dimmed))
    cli("qc in.sgy dim.sgy --out dim")
    assert [np.flatnonzero(each["values"]).tolist() for each in stored("dim")["maps"]] == [[9], [9]]


@pytest.mark.slow
def test_the_page_does_not_grow_with_the_survey(cli):
    sizes = []
    for lines, gathers in ((2, 240), (5, 480)):
        survey = volume(lines, gathers)
        noise = np.random.default_rng(0).normal(1, 0.1, survey.data.shape)
        gpuime.write("in.sgy", survey.with_data(survey.data * noise), overwrite=True)
        cli("run decon in.sgy out.sgy --overwrite --qc qc")
        sizes.append(Path("qc/index.html").stat().st_size)
    assert sizes[1] < 1.05 * sizes[0]


@pytest.mark.slow
@pytest.mark.parametrize("command", ["run", "compare"])
def test_in_a_browser(cli, browser, command):
    gpuime.write(NAME, volume(3, 9))
    Path("far.csv").write_text("inline,crossline,time,velocity\n900,1,0.3,2100\n910,9,0.3,2100\n")
    options = ("--velocity=far.csv", "--subtraction=least-squares")  # so that something is removed
    if command == "run":
        cli("run decon", NAME, "out.sgy", "--qc=page", *options)
    else:
        cli("compare", NAME, "--methods=decon,radon", "--out=page", "--select=inline=10:11", *options)
    page, problems, loaded = browser
    page.goto(address := Path("page/index.html").absolute().as_uri())

    page.set_viewport_size({"width": 1200, "height": 1400})
    assert len(page.query_selector_all("#panels canvas")) == (3 if command == "compare" else 1)
    page.keyboard.press("s" if command == "compare" else "Shift")
    box = page.locator("#panels").bounding_box()
    inside = {"x": box["x"] + 90, "y": box["y"] + 60, "width": 600, "height": 500}

    def after(key):
        page.keyboard.press(key)
        return hash(page.screenshot(clip=inside))

    before, later, removed = map(after, "123")
    assert len({before, later, removed}) == 3 and [after("f"), after("f"), after("ArrowRight")] == [
        before,
        later,
        removed,
    ]
    assert after("+") != removed == after("-")
    page.mouse.click(inside["x"], inside["y"])
    assert after("Shift") == before
    assert len({after("v") for _ in range(4)} | {before}) > 2
    assert (after("2") != after("m")) == (command == "compare")
    for button in page.query_selector_all("button"):
        button.click()
    assert NAME in page.inner_text("h1") and not page.query_selector("img")
    assert page.locator("p.problem").first.bounding_box()["y"] < page.locator("#panels").bounding_box()["y"]
    page.pdf()
    assert len(page.query_selector_all("#report canvas")) > 30 and f"gpuime {command}" in page.inner_text("body")
    assert (problems, loaded) == ([], [address]) and len(page.query_selector_all("#maps canvas")) == 3


def test_a_long_stack_is_shown_once_and_in_order():
    section = gpuime.Gathers(np.arange(1.0, 701)[:, None] * tiny(1)[0].data[0, 0], dt=0.004, cdp=np.arange(700))
    source = InMemory.of(section)
    stack = Inspector(source, Settings()).views(source)["Before"].stack
    np.testing.assert_allclose(stack.max(axis=1) / stack[0].max(), np.arange(1, 701), rtol=1e-5)


def test_intercept_and_gradient_are_those_that_were_put_in():
    offsets, slowness = np.arange(40) * 25.0, np.full(400, (2000 * 0.004) ** -2)
    tangents = offsets[:, None] / (2000 * 0.004 * np.arange(1, 401))
    found = Angles(offsets, slowness, np.ones((40, 400)))(0.2 - 0.5 * tangents**2 / (1 + tangents**2))
    assert (found["Intercept"][60:], found["Gradient"][60:]) == (
        pytest.approx(0.2, abs=1e-3),
        pytest.approx(-0.5, abs=5e-3),
    )
    assert (found["Near stack"] > found["Mid stack"])[60:].all() and (found["Mid stack"] > found["Far stack"])[
        60:
    ].all()


def test_the_gain_shows_the_whole_record_and_not_the_silence_above_it():
    times = np.arange(2000) * 0.004
    traces = np.random.default_rng(0).normal(size=(30, 2000)) * np.where(times > 1, np.exp(1 - times), 1e-3)
    shown = traces * evening_gain(traces, 6)
    above, early, late = (shown[:, part].std() for part in (np.s_[:200], np.s_[400:600], np.s_[1700:]))
    assert above < 0.01 * early and 0.7 < late / early < 1.4


def test_the_estimates_are_drawn_and_each_gather_has_its_row(cli):
    one, _ = streamer_gather(300, 100)
    gpuime.write("in.sgy", gpuime.Gathers([one.data, 2 * one.data], dt=one.dt, offsets=one.offsets))
    cli("run srme in.sgy out.sgy --velocity 1500 --below 0.7 --qc qc")
    views = {view["tab"]: view for view in stored("qc")["views"]}
    times = {name: np.array(points)[:, 1] * TIMES[-1] for name, points in views["CDP 2"]["lines"].items()}
    assert times["First reflection"] == pytest.approx(np.hypot(0.43, one.offsets / 1500), abs=0.03)
    assert times["srme acts below this"][0] == pytest.approx(0.7, abs=0.01) and "Gradient" in views
    rows, output = list(csv.DictReader(Path("qc/gathers.csv").read_text().splitlines())), gpuime.read("out.sgy").data
    wanted = np.sqrt((output.reshape(2, -1).astype(float) ** 2).mean(axis=1))
    assert [float(row["rms_after"]) for row in rows] == pytest.approx(wanted, rel=1e-4)
