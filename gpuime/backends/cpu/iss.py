"""The ISS recurrence, with one trace in each vector lane."""

from typing import Any

import numpy as np

from gpuime.backends.cpu.simd import (
    LANES,
    aligned_zeros,
    at_least,
    clear_from,
    exact_kernel,
    fma,
    from_lanes,
    into_lanes,
    kernel,
    load,
    splat,
    store,
)

LAGS = 5  # each has a running correlation and a sum in registers; with six, AVX2's sixteen overflow


@exact_kernel
def _advanced(deep: Any, shallow: Any, before: Any, summed: Any) -> tuple[Any, Any]:
    """A lag's running correlation one sample on, and the sum with that sample's triples."""
    after = fma(deep, shallow, before)
    return after, fma(deep, before + after, summed)


@exact_kernel
def _sweep(deep: np.ndarray, shallow: np.ndarray, sums: np.ndarray, lag: int, n: int) -> None:
    """Add lags `lag` to `lag + LAGS - 1`. The sum for output k + l moves one register down at each step of k."""
    q0 = q1 = q2 = q3 = q4 = s1 = s2 = s3 = s4 = splat(0)
    for k in range(lag, n - lag):
        b, j = load(deep, k * LANES), (k - lag + LAGS) * LANES
        q0, s0 = _advanced(b, load(shallow, j), q0, s1)
        store(sums, (k + lag) * LANES, s0)
        q1, s1 = _advanced(b, load(shallow, j - LANES), q1, s2)
        q2, s2 = _advanced(b, load(shallow, j - 2 * LANES), q2, s3)
        q3, s3 = _advanced(b, load(shallow, j - 3 * LANES), q3, s4)
        q4, s4 = _advanced(b, load(shallow, j - 4 * LANES), q4, load(sums, (k + lag + LAGS - 1) * LANES))


@kernel
def _weighted(deep: np.ndarray, shallow: np.ndarray, sums: np.ndarray, lag: int, weight: np.float32, n: int) -> None:
    """Add one lag of the soft gap."""
    before, share = splat(0), splat(weight)
    for k in range(lag, n - lag):
        b = load(deep, k * LANES)
        after = fma(b, load(shallow, (k - lag + LAGS) * LANES), before)
        store(sums, (k + lag) * LANES, fma(share * b, before + after, load(sums, (k + lag) * LANES)))
        before = after


@kernel
def iss(
    outer: np.ndarray, middle: np.ndarray, onset: np.ndarray, ends: np.ndarray, out: np.ndarray, start: int, stop: int
) -> None:
    """Rows start * LANES up to stop * LANES."""
    gap, size = len(onset), (outer.shape[1] + LAGS) * LANES
    deep, shallow, sums = aligned_zeros(size), aligned_zeros(size), aligned_zeros(size)
    for group in range(start, stop):
        into_lanes(outer, group * LANES, deep)
        into_lanes(middle, group * LANES, shallow[LAGS * LANES :])
        sums[:], first, n = 0, 0, ends[group * LANES : (group + 1) * LANES].max()
        while first < n and not shallow[(LAGS + first) * LANES : (LAGS + first + 1) * LANES].any():
            first += 1  # above a layer nothing turns
        legs, turning, below, left = deep[first * LANES :], shallow[first * LANES :], sums[first * LANES :], n - first
        # Longest lags first: they write only from 2 * lag on, so each sweep starts on sums that are still zero.
        for lag in range(gap + ((left + 1) // 2 - gap) // LAGS * LAGS, gap - 1, -LAGS):
            _sweep(legs, turning, below, lag, left)
        for lag in range(gap):
            if onset[lag]:
                _weighted(legs, turning, below, lag, onset[lag], left)
        from_lanes(sums, out, group * LANES)
        clear_from(ends, out, group * LANES)


@kernel
def transmission(energy: np.ndarray, half: int, least: np.float32, out: np.ndarray, start: int, stop: int) -> None:
    """Rows start * LANES up to stop * LANES."""
    n = energy.shape[1]
    own, g = aligned_zeros(n * LANES), aligned_zeros((n + 2 * half) * LANES)  # g starts at time -half
    for group in range(start, stop):
        into_lanes(energy, group * LANES, own)
        g[: half * LANES], left = 1, splat(1)
        for t in range(n):
            left = left - load(own, t * LANES) / load(g, t * LANES)
            store(g, (t + half) * LANES, at_least(left, splat(least)))
        for t in range(n + half, n + 2 * half):
            store(g, t * LANES, load(g, (t - 1) * LANES))
        for t in range(n):
            store(own, t * LANES, load(g, t * LANES) * load(g, (t + 2 * half) * LANES))
        from_lanes(own, out, group * LANES)
