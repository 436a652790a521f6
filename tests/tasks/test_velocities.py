from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import gpuime
from gpuime.io import inputs
from tests.synthetic import LAND, layered, picks, survey_of


@pytest.mark.parametrize("in_3d", [False, True])
def test_the_picks_are_right_and_give_the_run_that_has_none(cli, in_3d):
    gather = layered(LAND, 50 + 40.0 * np.arange(30), 500)[0]
    grid = {"inline": np.array([7, 7, 8, 8]), "crossline": np.array([3, 4, 3, 4])} if in_3d else {}
    line = gpuime.Gathers(np.stack([gather.data] * 4), dt=gather.dt, offsets=gather.offsets, **grid)
    gpuime.write("in.sgy", line)
    cli("velocities in.sgy v.par")
    velocity, (times, speeds) = inputs.velocity("v.par"), picks(LAND)
    assert velocity.locations.points.shape[1] == 1 + in_3d and Path("v.png").read_bytes().startswith(b"\x89PNG")
    assert np.interp(times[:3], *velocity.functions[0].T) == pytest.approx(speeds[:3], rel=0.05)
    given, found = (gpuime.predict(line, gpuime.Iss(), gain=0, velocity=v).data for v in ("v.par", None))
    np.testing.assert_allclose(given, found, atol=0.02 * np.abs(found).max())
    assert "--overwrite" in cli("velocities in.sgy v.par", status=2).err
    gpuime.write("stack.sgy", replace(line, offsets=0))
    assert "one offset" in cli("velocities stack.sgy w.par", status=2).err


def test_a_few_primaries_outvote_many_multiples():
    rows = ((300, 1500, 1.0), (300, 1900, 1.9), (200, 2900, 2.5), (400, 2200, 2.1), (0, 3200, 2.5))
    gather, (times, speeds) = layered(rows, 100 + 25.0 * np.arange(60), 700, free_surface=True)[0], picks(rows)
    found = survey_of(gather).velocity.functions[0]
    assert np.interp(times[2], *found.T) == pytest.approx(speeds[2], rel=0.04)


def test_offsets_in_feet_show_in_the_top_velocity(cli):
    gather = layered(LAND, 50 + 40.0 * np.arange(30), 500)[0]
    gpuime.write("in.sgy", replace(gather, offsets=gather.offsets / 0.3048))
    assert "--feet" in cli("velocities in.sgy v.par").out
    assert "Warning" not in cli("velocities in.sgy v.par --overwrite --feet").out


def test_picks_on_noise_are_called_unsure(cli):
    noise = np.random.default_rng(0).normal(size=(3, 30, 400))
    gpuime.write("in.sgy", gpuime.Gathers(noise, dt=0.004, offsets=40.0 * np.arange(30)))
    assert "they are unsure" in cli("velocities in.sgy v.par").out
