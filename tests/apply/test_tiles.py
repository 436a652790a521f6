"""The shot domain as a job like any other: in tiles, resumed, and on workers."""

from pathlib import Path

import numpy as np
import pytest

import gpuime
from gpuime.apply.shots.tiles import TileJob
from tests import areas
from tests.methods.test_shot_domain import SEA, flat
from tests.synthetic import decibels, picks, streamer

KNOWN = "--domain shot --velocity 1500 --gain 0 --tow-depths 0,0 --backend numba"


@pytest.fixture
def line(cli):
    gpuime.write("in.sgy", streamer(flat(SEA, 12, 160)[0], 300))


@pytest.fixture
def tiles(monkeypatch):
    """The tiles that are computed. The one numbered `fails` is interrupted, once."""
    process, state = TileJob._process, {"done": [], "fails": None}

    def counted(job, number, *others):
        if number == state["fails"]:
            state["fails"] = None
            raise KeyboardInterrupt
        state["done"].append(number)
        return process(job, number, *others)

    monkeypatch.setattr(TileJob, "_process", counted)
    return state


@pytest.mark.slow
def test_finished_tiles_are_not_redone_unless_damaged(cli, line, tiles):
    cli(f"run srme in.sgy plain.sgy {KNOWN}")
    assert tiles["done"] == [0, 1, 2]
    tiles.update(done=[], fails=2)
    cli(run := f"run srme in.sgy out.sgy {KNOWN}", status=130)
    assert "--resume" in cli(run, status=2).err
    assert "began with" in cli(run, "--resume", "--source=line", status=2).err
    with open(next(Path("out.sgy.work").glob("*.f32")), "r+b") as model:
        model.seek(4 * 160 * 30 + 400)
        model.write(b"lost")
    tiles["done"].clear()
    cli(run, "--resume")
    assert tiles["done"] == [0, 2] and Path("out.sgy").read_bytes() == Path("plain.sgy").read_bytes()
    assert not Path("out.sgy.work").exists()


@pytest.mark.parametrize("failures", [2, 3])
def test_a_tile_that_runs_out_of_memory_is_tried_again_with_less(cli, monkeypatch, failures):
    gpuime.write("in.sgy", streamer(flat(SEA, 12, 160)[0], 30))
    cli(f"run srme in.sgy plain.sgy {KNOWN}")
    process, given = TileJob._process, []

    def short(job, *others):
        given.append(job.memory)
        if len(given) <= failures:
            raise MemoryError
        return process(job, *others)

    monkeypatch.setattr(TileJob, "_process", short)
    said = cli(f"run srme in.sgy out.sgy {KNOWN}", status=2 * (failures == 3))
    assert given[:3] == [given[0], given[0] // 2, given[0] // 4]
    assert (
        "does not fit" in said.err if failures == 3 else Path("out.sgy").read_bytes() == Path("plain.sgy").read_bytes()
    )


def test_a_folder_that_is_not_ours_is_left_alone(cli, line):
    Path("out.sgy.work").mkdir()
    assert "in the way" in cli(f"run srme in.sgy out.sgy {KNOWN} --overwrite", status=2).err
    assert Path("out.sgy.work").exists()


@pytest.mark.slow
def test_workers_give_the_samples_of_one_process(cli, line):
    known = f"{KNOWN.replace('--domain', '--srme-domain')} --subtraction least-squares"
    cli(f"run srme,decon in.sgy plain.sgy {known}")
    cli(f"run srme,decon in.sgy out.sgy {known} --workers 2")
    before, plain, out = (gpuime.read(f"{name}.sgy").data for name in ("in", "plain", "out"))
    assert decibels(before - plain, out - plain) > 80


def test_extrapolation_leaves_no_seam_between_tiles(tiles):
    line = streamer(flat(SEA, 12, 160)[0], 70)
    method = gpuime.Mwd(domain="shot", water_depth=150)
    shots = gpuime.predict(line, method, velocity=picks(SEA), gain=0).data.reshape(70, 12, -1)
    assert len(tiles["done"]) > 1 and np.min([decibels(shots[20], shot - shots[20]) for shot in shots[20:-20]]) > 25


@pytest.mark.parametrize(("geometry", "method"), [("streamer", "srme"), ("land", "iss")])
@pytest.mark.slow
def test_an_area_in_tiles_has_no_seams_and_a_selection_computes_few(cli, tiles, monkeypatch, geometry, method):
    gathers, truth = areas.survey(geometry, size=700)
    gpuime.write("in.sgy", gathers)
    monkeypatch.setattr("gpuime.predict.surface.srme.area.TILE_SAMPLES", gathers.data.size // 12)
    monkeypatch.setattr("gpuime.predict.internal.iss.dipping.TILE_TRACES", len(gathers.data) // 12)
    monkeypatch.setattr("gpuime.fit.sampling.CENTRAL_TRACES", 200)
    cli(f"run {method} in.sgy whole.sgy --domain shot --backend numba")
    whole, count = gpuime.read("whole.sgy").data, len(tiles["done"])
    assert count >= 4 and areas.attenuation(gathers, truth, whole) > 13
    tiles["done"].clear()
    cli(f"run {method} in.sgy few.sgy --domain shot --backend numba --select inline=6,crossline=9:10")
    rows = (gathers.inline == 6) & np.isin(gathers.crossline, (9, 10))
    assert decibels((gathers.data - whole)[rows], gpuime.read("few.sgy").data - whole[rows]) > 80
    assert len(tiles["done"]) < count or count == 4


@pytest.mark.parametrize(("geometry", "method"), [("streamer", "srme"), ("land", "iss")])
@pytest.mark.slow
def test_an_area_resumes_on_workers(cli, tiles, geometry, method):
    gpuime.write("in.sgy", areas.survey(geometry)[0])
    cli(f"run {method} in.sgy plain.sgy --domain shot --backend numba")
    tiles["fails"] = 0
    cli(run := f"run {method} in.sgy out.sgy --domain shot --backend numba", status=130)
    cli(run, "--resume", "--workers=2")
    before, plain, out = (gpuime.read(f"{name}.sgy").data for name in ("in", "plain", "out"))
    assert decibels(before - plain, out - plain) > 80
