"""The fused passes on every back end, against what is known without them."""

import numpy as np
import pytest

from gpuime.backends import checks
from gpuime.backends.base import Coding
from gpuime.backends.checks import call
from gpuime.backends.rules import FAULTS, IS_REVERSED, StaticsRule, WindowRule

TIMES = np.arange(200, dtype=np.float32)
WITH_ROOM = "unpack screen measure_statics carry restore banded parabolic_radon solve marchenko pef_estimate"


def pulse(times):
    return (np.exp(-((times / 8) ** 2)) * np.cos(0.5 * times)).astype(np.float32)


def test_the_example_of_the_screen_has_every_fault_that_it_can_find(backend):
    faults = call(backend, "screen", *checks.examples(1, 17, 131)["screen"])[1]
    assert [name for bit, name in enumerate(FAULTS) if (faults >> bit & 1).any()] == [
        "noisy",
        "spiky",
        "reversed",
        "swell",
        "bias",
    ]


@pytest.mark.parametrize("backend", ["cuda"], indirect=True)
@pytest.mark.parametrize("name", WITH_ROOM.split())
@pytest.mark.slow
def test_rows_too_long_for_shared_memory(backend, name, monkeypatch):
    monkeypatch.setattr("gpuime.backends.gpu.launch.SPARE_SHARED", 0)
    assert checks.error(backend, name, *checks.examples(2, 7, 60)[name]) <= checks.TOLERANCE


def test_carrying_follows_an_even_function_and_a_hyperbola(backend):
    places, cell = np.array([[0, 0.3, 2.5, 5, 6.8]], np.float32), np.zeros(1, np.int32)
    grid = np.cos(0.6 * np.arange(14, dtype=np.float32))[None, :, None] * pulse(TIMES - 100)
    changes, steps = np.full((1, 1, 14, 200), 450, np.float32), np.array([[2]], np.float32)
    across = 3 * np.cos(0.6 * places)[..., None]
    assert np.abs(call(backend, "carry", grid, cell, places, 3 + 0 * places) - across * pulse(TIMES - 100)).max() < 0.02
    moved = call(backend, "carry", grid, cell, places, 3 + 0 * places, changes, steps)
    assert np.abs(moved - across * pulse(np.hypot(TIMES, 30) - 100)).max() < 0.03


def test_statics_are_measured_and_put_back(backend):
    statics = np.zeros((1, 40, 2), np.float32)
    statics[0, :, 0], statics[0, :, 1] = 0.4 * (-1) ** np.arange(40), 0.2 * np.cos(2.0 * np.arange(40))
    level = np.tile(pulse(TIMES - 100), (1, 40, 1))
    rough = np.exp(statics[..., 1:]) * pulse(TIMES - 100 - statics[..., :1])
    assert np.abs(call(backend, "apply_statics", level, statics, 1.0, 6) - rough).max() < 0.01
    order, flat = np.arange(40, dtype=np.int32)[None], np.zeros((1, 200), np.float32)
    tables = (order, np.array([40], np.int32), 25 * order.astype(np.float32), flat, 1 + flat[0])
    measured = call(backend, "measure_statics", rough, *tables, StaticsRule(12, 4.0, True))
    assert np.abs(measured - statics)[:, 8:-8].max() < 0.02


@pytest.mark.parametrize("taps", [1, 3, 5])
def test_windows_find_the_filter_that_made_the_data(backend, taps):
    random = np.random.default_rng(taps)
    model, wanted = random.standard_normal((2, 9, 90), np.float32), random.uniform(-0.3, 0.3, taps).astype(np.float32)
    data = model + np.apply_along_axis(np.convolve, 2, model, wanted, "same")
    rule = WindowRule((4, 20), taps, 1, 2, np.eye(taps, dtype=np.float32) * 1e-4, 0.0)
    assert (
        np.abs(call(backend, "window_filters", model, data, None, np.ones((2, 90), np.float32), rule) - wanted).max()
        < 1e-3
    )


@pytest.mark.parametrize("backend", ["numba", "cuda"], indirect=True)
def test_a_broken_gather_does_not_spoil_the_windows_of_the_next(backend):
    model, *rest = checks.examples(3, 7, 60)["window_filters"]
    sound = call(backend, "window_filters", model, *rest)
    model[1] = np.nan
    assert np.array_equal(call(backend, "window_filters", model, *rest)[::2], sound[::2])


def test_multiples_go_back_with_their_traces_polarity_mutes_and_energies(backend):
    data, multiples = np.array([[0, 0, 1, 0, 2, 3]] * 2, np.float32), np.full((2, 6), 2, np.float32)
    places, factors = np.array([[0, 0], [1, 0]], np.int32), np.array([1, 0.5], np.float32)
    recorded = (data.view(np.uint32), Coding(), places, factors, None)
    rows, energies = call(backend, "restore", multiples, 1 + data, np.array([0, IS_REVERSED], np.int32), *recorded)
    assert rows.tolist() == [[0, 0, 2, 2, 2, 2], [0, 0, -2, -2, -2, -2]]
    assert energies.tolist() == [[14, 16, 12], [3.5, 16, -6]]
