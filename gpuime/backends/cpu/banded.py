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


@kernel
def _keep(samples: np.ndarray, places: np.ndarray, j: int, value: Any, result: np.ndarray) -> None:
    before = places[j, 1] * LANES
    store(result, j * LANES, where_either(load(samples, before), load(samples, before + LANES), value))


@kernel
def banded(rows: np.ndarray, places: np.ndarray, weights: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    """Rows start * LANES up to stop * LANES. Four independent sums hide the latency of a multiply-add."""
    last, taps = len(places) - 1, weights.shape[1]
    samples, result = aligned_zeros(rows.shape[1] * LANES), aligned_zeros(len(places) * LANES)
    for group in range(start, stop):
        into_lanes(rows, group * LANES, samples)
        for j0 in range(0, last + 1, 4):
            j1, j2, j3 = min(j0 + 1, last), min(j0 + 2, last), min(j0 + 3, last)
            i0, i1, i2, i3 = places[j0, 0], places[j1, 0], places[j2, 0], places[j3, 0]
            s0 = s1 = s2 = s3 = splat(0)
            for k in range(taps):
                s0 = fma(splat(weights[j0, k]), load(samples, (i0 + k) * LANES), s0)
                s1 = fma(splat(weights[j1, k]), load(samples, (i1 + k) * LANES), s1)
                s2 = fma(splat(weights[j2, k]), load(samples, (i2 + k) * LANES), s2)
                s3 = fma(splat(weights[j3, k]), load(samples, (i3 + k) * LANES), s3)
            _keep(samples, places, j0, s0, result)
            _keep(samples, places, j1, s1, result)
            _keep(samples, places, j2, s2, result)
            _keep(samples, places, j3, s3, result)
        from_lanes(result, out, group * LANES)
