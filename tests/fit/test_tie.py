"""A tie finds what was done to a known earth, and refuses a log of another."""

from dataclasses import replace

import numpy as np
import pytest

import gpuime
from gpuime.signal.spectrum import Band
from gpuime.signal.warping import followed
from tests import earths
from tests.wells import DT, SAMPLES, TIMES, beds, pair, rows, section, structure, thickened


def tie(trace, layers, **options):
    (entry,) = gpuime.tie(section([trace] * 5), well=rows(layers), well_at="cdp=3", **options)
    return entry


def drifted(layers, drift):
    """As a sonic has them, whose two-way time through each bed is short by the share `drift`(time)."""
    faster = np.r_[1, 1 / (1 - drift(layers.times))]
    return replace(layers, velocity=layers.velocity * faster, density=layers.density / faster)


@pytest.mark.parametrize("seed", range(4))
def test_shift_drift_phase_gain_and_q_are_recovered(seed):
    random = np.random.default_rng(seed)
    shift, phase, power = random.uniform(-0.06, 0.06), random.uniform(-180, 180), random.uniform(0, 2)
    mean, swing, q = random.uniform(0, 0.04), random.uniform(-0.015, 0.015), (80, np.inf)[seed % 2]
    earth = beds(seed, q)
    log = thickened(drifted(earth, lambda times: mean + swing * np.cos(2 * times)), top=-shift)
    found = tie(pair(earth, phase)[0] * TIMES**power, log)

    assert found["accepted"] and found["correlation_with_multiples"] > 0.99
    assert found["bulk_shift"] == pytest.approx(shift, abs=0.002)
    assert found["times"] == pytest.approx(np.interp(found["log_times"], log.times, earth.times), abs=0.002)
    assert abs((found["phase"] - phase + 180) % 360 - 180) < 10
    assert found["gain_power"] == pytest.approx(power + 1, abs=0.2)  # a plane wave has lost nothing to spreading
    assert 1 / (found["q"] or np.inf) == pytest.approx(1 / q, abs=0.002)
    assert found["share_of_multiples"] == pytest.approx(1, abs=0.2)


def test_the_scale_is_the_rms_of_the_reflection_response():
    trace, square = pair(beds())[0], (np.pi * 25 * (TIMES - 0.5)) ** 2
    wanted = np.linalg.norm(trace) / np.linalg.norm((1 - 2 * square) * np.exp(-square))
    assert tie(1e6 * trace * TIMES, beds())["scale"] == pytest.approx(wanted, rel=0.05)


def test_multiples_that_are_gone_have_no_share():
    found = tie(pair(beds())[1], beds())
    assert abs(found["share_of_multiples"]) < 0.1 and found["correlation_to_primaries"]["before"] > 0.99


def test_gathers_tie_with_their_spreading_undone():
    data, _, picks = earths.logged()
    gathers = earths.as_gathers(np.array([data * earths.TIMES**2] * 3))
    (found,) = gpuime.tie(gathers, well=rows(beds()), well_at={"cdp": 2}, velocity=picks)
    assert found["gain_power"] == pytest.approx(2, abs=0.15) and abs(found["bulk_shift"]) < 0.002


@pytest.mark.parametrize("seed", range(1, 7))
def test_a_wrong_well_is_rejected(seed):
    with pytest.warns(UserWarning, match="does not tie, and changes nothing.*wrong wells"):
        assert not tie(pair(beds())[0], beds(seed))["accepted"]


def test_a_log_that_is_shifted_too_far_is_rejected_unless_checkshots_place_it():
    earth = beds()
    log = replace(earth, velocity=np.r_[earth.velocity[0] / 2.5, earth.velocity[1:]])
    log.density[0] *= 2.5
    with pytest.warns(UserWarning, match="does not tie"):
        assert not tie(pair(beds())[0], log)["accepted"]
    shots = (np.cumsum(earth.thickness)[:-1:9], earth.times[::9])
    found = tie(pair(beds())[0], log, checkshots=[shots])
    assert found["accepted"] and found["checkshots"] and abs(found["bulk_shift"]) < 0.002


@pytest.mark.parametrize(
    ("trace", "layers", "why"),
    [(0, beds(), "the traces there are dead"), (1, thickened(beds(), top=1.2), "shares 0.0. s with the traces")],
)
def test_nothing_to_tie(trace, layers, why):
    traces = [pair(beds())[0]] * 2 + [trace * pair(beds())[0]] * 3 + [pair(beds())[0]] * 2
    with pytest.warns(UserWarning, match=why):
        (found,) = gpuime.tie(section(traces, noise=0), well=rows(layers), well_at="cdp=4")
    assert not found["accepted"] and "curves" not in found


def test_horizons_are_followed_through_a_wedge():
    traces = section(structure()[0]).data
    knots, shifts = followed(traces, np.arange(len(traces))[:, None], Band(DT, SAMPLES, 28, 65))
    wanted = np.interp(knots, beds().times, thickened(beds(), 0.06, 0.04).times - beds().times)
    assert np.abs(shifts[-1] - wanted)[(knots > 0.3) & (knots < 1.4)].max() < 0.002
