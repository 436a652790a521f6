from pathlib import Path

import numpy as np
import pytest

import gpuime
from gpuime import backends
from gpuime.signal.batch import Batch
from tests.synthetic import DT, LAND, attenuation, decibels, layered, picks, plan_of, ricker, sampler_of

TIMES = picks(LAND)[0]


@pytest.mark.parametrize("how", [{}, {"related": "layer"}, {"taper": "constant"}, {"generators": TIMES[:2]}], ids=str)
def test_each_form(how):
    assert attenuation(*layered(), gpuime.Feedback(**how), velocity=picks(LAND)) > 14


@pytest.mark.slow
def test_tapering_and_iterating_both_help():
    def score(match_steps=2, **how):
        data, method = layered(offsets=np.arange(-50, 51) * 10.0), gpuime.Feedback(most_generators=3, **how)
        return attenuation(*data, method, velocity=picks(LAND), match_steps=match_steps)

    assert score() > score(taper="none") + 3
    assert score(match_steps=1) > score(match_steps=1, iterations=1) + 1  # windows would mend the first iteration


def test_a_layer_takes_in_the_reflectors_above_its_boundary():
    def score(related):
        return attenuation(*layered(), gpuime.Feedback(generators=TIMES[1], related=related), velocity=picks(LAND))

    assert score("layer") > score("boundary") + 0.5


def prepared(gathers, gather=0, **options):
    """The survey, and one gather as every predicting method sees it."""
    sampler, backend = sampler_of(gathers, **options), backends.select("numpy")
    survey, packed = sampler.sample(backend), sampler.pipeline.pack(np.array([gather]), backend, 1)
    grid = survey.grid.gather(Batch(backend, packed.geometry, packed.loaded, survey.grid.tables(packed.geometry)))
    return survey, grid[0] * packed.geometry.scales[0]


def test_nothing_wraps_to_the_top_of_the_record():
    survey, _ = prepared(layered()[0], velocity=2000)
    plan, backend = plan_of(gpuime.Feedback(generators=0.3), survey), survey.backend

    def predicted(deep):
        flat = [
            np.tile(ricker(survey.band.times - t), (1, len(plan.grid.offsets), 1)).astype("f4") for t in (0.3, deep)
        ]
        generator, response = plan.fk.forward(backend, flat[0], to_reverse=True), plan.fk.forward(backend, flat[1])
        return plan.fk.inverse(backend, backend.triple_product(response, generator, response, plan.weights))[0, 20:40]

    assert np.abs(predicted(0.9)[0]).argmax() * DT == pytest.approx(1.5, abs=0.01)
    assert decibels(predicted(0.9), predicted(1.55)) > 35  # due at 2.8 s, in a record of 1.8


def test_a_generator_outside_the_record(cli):
    gpuime.write("in.sgy", layered()[0])
    assert "1.8 s long" in cli("run feedback in.sgy out.sgy --generators 0.4,2.5", status=2).err
    assert not list(Path().glob("out*"))


@pytest.fixture(scope="module")
def dipping():
    """The first layer thickens by five periods along the line."""
    models = [layered(((LAND[0][0] + 24 * i, *LAND[0][1:]), *LAND[1:]), np.arange(50) * 16.0, 420) for i in range(8)]
    data, truth = np.array([m[0].data for m in models]), np.array([m[1] for m in models])
    return gpuime.Gathers(data, dt=DT, offsets=np.arange(50) * 16.0), truth


def test_generators_are_tracked_along_a_dipping_line(dipping):
    result = gpuime.demultiple(dipping[0], gpuime.Feedback(most_generators=3), velocity=picks(LAND))
    found = [float(t) for t in result.record["chosen"]["feedback"]["generators (s)"].replace("to", ",").split(",")]
    assert found[:4] == pytest.approx([TIMES[0], TIMES[0] + 0.177, TIMES[1], TIMES[1] + 0.177], abs=0.008)
    assert decibels(dipping[0].data - dipping[1], result.primaries.data - dipping[1]) > 14


def test_horizons_from_a_table(dipping, tmp_path):
    table = tmp_path / "horizons.csv"
    table.write_text(f"cdp,top,base\n1,{TIMES[0]},{TIMES[1]}\n8,{TIMES[0] + 0.177},{TIMES[1] + 0.177}\n")
    varying, fixed = (
        attenuation(*dipping, gpuime.Feedback(generators=g), velocity=picks(LAND)) for g in (table, TIMES[:2])
    )
    assert varying > 14 > 6 > fixed


@pytest.mark.slow
def test_supergathers_rescue_sparse_noisy_gathers():
    random = np.random.default_rng(0)
    offsets = (40 + (np.arange(12) + random.uniform(0, 1, (7, 12))) * 80).round()
    gathers, truth = layered(offsets=offsets.ravel())
    noise = random.normal(0, 2 * (gathers.data - truth).std(), truth.shape)
    noisy = gpuime.Gathers((gathers.data + noise).reshape(7, 12, -1), dt=DT, offsets=offsets)

    def score(**how):
        return attenuation(noisy, (truth + noise).reshape(7, 12, -1), gpuime.Feedback(), velocity=picks(LAND), **how)

    assert score(supergather=7, smooth=30) > max(score() + 1, 8)


@pytest.mark.parametrize(("speed", "how"), [(1900, {}), (900, {"top_mute": 0, "dip_filter": 1200})])
def test_direct_waves_and_ground_roll_are_kept_out_of_the_prediction(speed, how):
    gathers, truth = layered()
    wave = 0.3 * np.abs(truth).max() * ricker(np.arange(450) * DT - gathers.offsets[:, None] / speed, 18)
    survey, cleaned = prepared(gathers.with_data(gathers.data + wave), velocity=picks(LAND), **how)
    assert survey.grid.dx == 12
    assert decibels(wave[15:65], (cleaned[:80] - gathers.data)[15:65]) > 18


def test_a_3d_supergather_is_the_square_around_its_cmp():
    inline, crossline = np.divmod(np.arange(12), 4)
    data = np.ones((12, 3, 1)) * (1.0 + np.arange(12))[:, None, None] ** 2 * ricker(np.arange(-20, 80) * DT)
    gathers = gpuime.Gathers(data, dt=DT, offsets=[0, 1, 2], inline=5 + inline, crossline=10 + 2 * crossline)
    for gather, members in ((5, [0, 1, 2, 4, 5, 6, 8, 9, 10]), (3, [2, 3, 6, 7])):
        _, mean = prepared(gathers, gather, supergather=3, velocity=2000, top_mute=0)
        assert mean[0, 20] == pytest.approx(data[members, 0, 20].mean(), rel=1e-4)


@pytest.mark.parametrize("how", [{}, {"generators": TIMES[:2]}, {"most_generators": 2}], ids=str)
def test_a_stack(how):
    gathers, truth = layered(offsets=np.zeros(1))
    stack = gpuime.Gathers(np.tile(gathers.data, (6, 1)), dt=DT, cdp=np.arange(6))
    assert attenuation(stack, truth, gpuime.Feedback(**how)) > 12


def test_a_least_squares_filter_does_not_reach_the_next_primary():
    """At the coarsest rate its 21 taps would: the score is then -8 dB."""
    data, method = layered(offsets=np.arange(-50, 51) * 10.0), gpuime.Feedback(most_generators=3)
    assert attenuation(*data, method, velocity=picks(LAND), subtraction="least-squares") > 12
