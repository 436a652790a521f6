"""One component of a node, whose strongest multiple is the echo of the direct wave."""

import numpy as np
import pytest

import gpuime
from tests.synthetic import DT, decibels, ricker

DEPTH, COEFFICIENT = 300.0, 0.4


def node():
    """By the method of images: the hydrophone, and its direct wave alone."""
    offsets, times = np.arange(-40, 41) * 15.0, np.arange(400) * DT
    distances = [np.hypot(offsets, (2 * order + 1) * DEPTH)[:, None] for order in range(4)]
    waves = [(-COEFFICIENT) ** order * ricker(times - r / 1500) / r for order, r in enumerate(distances)]
    depths = {"receiver_depth": DEPTH, "water_depth": DEPTH, "receiver_water_depth": DEPTH}
    return gpuime.Gathers(sum(waves), dt=DT, offsets=offsets, **depths), waves[0]


@pytest.mark.parametrize("backend", ["numpy", "numba", "cuda"], indirect=True)
def test_the_echo_of_the_direct_wave_is_predicted(backend):
    gathers, direct = node()
    model = gpuime.predict(gathers, gpuime.Mwd(), velocity=1500, gain=0, backend=backend.name).data[20:-20]
    echoes = (gathers.data - direct)[20:-20]
    assert np.vdot(model, echoes) > 0.9 * np.linalg.norm(model) * np.linalg.norm(echoes)


def test_it_is_removed_and_the_direct_wave_stays():
    gathers, direct = node()
    output = gpuime.demultiple(gathers, gpuime.Mwd(), velocity=1500).primaries.data
    assert decibels(gathers.data - direct, output - direct) > 25
    assert np.array_equal(output[:, :100], gathers.data[:, :100])
