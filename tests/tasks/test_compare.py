"""compare with recipes, variants and the results of other programs."""

import json
from pathlib import Path

import numpy as np
import pytest

import gpuime
from gpuime.predict.surface.srme.cmp import SrmePlan
from tests.seas import rows, streamer_gather
from tests.synthetic import DT, decibels, picks


@pytest.fixture
def line(cli):
    """Three gathers in in.sgy, their truth, and a recipe for them."""
    one, truth = streamer_gather(300, 100)
    gathers = gpuime.Gathers(np.stack([one.data] * 3), dt=DT, offsets=one.offsets)
    gpuime.write("in.sgy", gathers)
    gpuime.write("truth.sgy", gathers.with_data(np.stack([truth] * 3)))
    gpuime.fit(gathers, gpuime.Srme(), velocity=picks(rows(300)), gain=0).write("base.toml")


def table():
    return {row["method"]: row for row in json.loads(Path("comparison/results.json").read_text())["methods"]}


@pytest.mark.usefixtures("line")
def test_variants_share_a_prediction_and_their_recipes_repeat_them(cli, monkeypatch):
    calls, predict, counts = [], SrmePlan.predict, []
    monkeypatch.setattr(SrmePlan, "predict", lambda plan, batch: calls.append(1) or predict(plan, batch))
    for values in ("0.1", "0.1,0.2,0.4"):
        cli(
            "compare in.sgy --recipes base.toml --select cdp=2 --primaries truth.sgy --overwrite --vary",
            f"dip-mask={values}",
        )
        counts.append(len(calls) - sum(counts))
    assert counts[0] == counts[1] > 0 and list(table()) == [f"base dip-mask={each}" for each in (0.1, 0.2, 0.4)]
    assert len({row["attenuation_db"] for row in table().values() if row["attenuation_db"] > 12}) == 3
    output = Path("comparison", table()["base dip-mask=0.4"]["output"])
    cli(f"apply {output}.toml in.sgy again.sgy --select cdp=2")
    shared, again = (gpuime.read(each).data for each in (output, "again.sgy"))
    assert decibels(again, shared - again) > 100


@pytest.mark.usefixtures("line")
def test_a_variant_of_the_prediction_is_predicted_again(cli):
    cli("compare in.sgy --recipes base.toml --select cdp=2 --vary iterations=1,3")
    assert len({row["energy_removed"] for row in table().values()}) == 2


@pytest.mark.slow
@pytest.mark.usefixtures("line")
def test_a_recipe_beside_the_results_of_other_programs(cli):
    gpuime.write("theirs.sgy", gpuime.read("truth.sgy", select="cdp=2"))
    cli("compare in.sgy --recipes base.toml --outputs theirs.sgy,in.sgy --select cdp=2 --primaries truth.sgy")
    scores = {name: row["attenuation_db"] for name, row in table().items()}
    assert scores["base"] > 12 and scores["theirs.sgy"] == 200 and scores["in.sgy"] == 0


@pytest.mark.usefixtures("line")
def test_mistakes_are_named(cli):
    gpuime.write("short.sgy", gpuime.read("in.sgy")[:7])
    for options, cause in {
        "--vary match-window=0.1": "--methods or --recipes",
        "--recipes base.toml --vary cut=0.1,0.2": "no method here takes",
        "--recipes base.toml --vary match-window": "its values",
        "--recipes base.toml --vary match-window=0.1,long": "--match-window",
        "--outputs short.sgy": "trace for trace",
    }.items():
        assert cause in cli(f"compare in.sgy {options}", status=2).err


@pytest.mark.usefixtures("line")
def test_subtract_takes_a_model_of_only_the_selected_gathers(cli):
    data, truth = (gpuime.read(name, select="cdp=2:3") for name in ("in.sgy", "truth.sgy"))
    gpuime.write("model.sgy", data.with_data(0.3 * (data.data - truth.data)))
    cli("subtract in.sgy model.sgy out.sgy --select cdp=2:3")
    output = gpuime.read("out.sgy")
    assert np.array_equal(output.cdp, data.cdp) and decibels(data.data - truth.data, output.data - truth.data) > 25


@pytest.mark.slow
def test_variants_in_the_shot_domain(cli):
    Path("e.csv").write_text("thickness,velocity,density\n250,1500,1\n330,1500,2\n0,1500,3\n")
    cli("synth in.sgy --geometry streamer --cables 1 --size 900 --fold 20 --spacing 25 --free-surface --layers e.csv")
    options = "--domain shot --velocity 1500 --select cdp=30:32 --primaries in.primaries.sgy"
    cli(f"compare in.sgy --methods srme {options} --vary match-steps=1,2")
    assert [row["attenuation_db"] > 5 for row in table().values()] == [True, True]
