"""A banded matrix along time, with one trace in each vector lane."""

from typing import Any

import numpy as np

from gpuime.backends.cpu.simd import (
    LANES,
    aligned_zeros,
    fma,
    from_lanes,
    into_lanes,
    kernel,
    load,
    splat,
    store,
    where_either,
)
from gpuime.backends.rules import Banded


@kernel
def _keep(samples: np.ndarray, places: np.ndarray, j: int, value: Any, result: np.ndarray) -> None:
    before = places[j, 1] * LANES
    store(result, j * LANES, where_either(load(samples, before), load(samples, before + LANES), value))


@kernel
def in_lanes(samples: np.ndarray, rate: Banded, result: np.ndarray) -> None:
    """Four independent sums hide the latency of a multiply-add."""
    (places, weights), last = rate, len(rate.places) - 1
    for j0 in range(0, last + 1, 4):
        j1, j2, j3 = min(j0 + 1, last), min(j0 + 2, last), min(j0 + 3, last)
        i0, i1, i2, i3 = places[j0, 0], places[j1, 0], places[j2, 0], places[j3, 0]
        s0 = s1 = s2 = s3 = splat(0)
        for k in range(len(weights)):
            s0 = fma(splat(weights[k, np.uint64(j0)]), load(samples, (i0 + k) * LANES), s0)
            s1 = fma(splat(weights[k, np.uint64(j1)]), load(samples, (i1 + k) * LANES), s1)
            s2 = fma(splat(weights[k, np.uint64(j2)]), load(samples, (i2 + k) * LANES), s2)
            s3 = fma(splat(weights[k, np.uint64(j3)]), load(samples, (i3 + k) * LANES), s3)
        _keep(samples, places, j0, s0, result)
        _keep(samples, places, j1, s1, result)
        _keep(samples, places, j2, s2, result)
        _keep(samples, places, j3, s3, result)


@kernel
def room_for(samples: int, rate: Banded) -> tuple[np.ndarray, np.ndarray]:
    return aligned_zeros(samples * LANES), aligned_zeros(len(rate.places) * LANES)


@kernel
def through(rows: np.ndarray, rate: Banded, room: Any, out: np.ndarray) -> None:
    """Up to LANES rows."""
    into_lanes(rows, 0, room[0])
    in_lanes(room[0], rate, room[1])
    from_lanes(room[1], out, 0)


@kernel
def banded(rows: np.ndarray, rate: Banded, out: np.ndarray, start: int, stop: int) -> None:
    """Rows start * LANES up to stop * LANES."""
    room = room_for(rows.shape[1], rate)
    for first in range(start * LANES, stop * LANES, LANES):
        through(rows[first : first + LANES], rate, room, out[first : first + LANES])
