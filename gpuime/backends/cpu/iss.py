"""The ISS recurrence, with one trace in each vector lane."""

import numpy as np

from gpuime.backends.cpu.simd import LANES, aligned_zeros, fma, from_lanes, into_lanes, kernel, load, splat, store

LAGS = 6  # kept in registers: six running correlations and six sums leave room in AVX2's sixteen


@kernel
def _sweep(deep: np.ndarray, shallow: np.ndarray, sums: np.ndarray, lag: int, n: int) -> None:
    """Add lags `lag` to `lag + LAGS - 1`. The sum for output k + l moves one register down at each step of k."""
    q0 = q1 = q2 = q3 = q4 = q5 = s1 = s2 = s3 = s4 = s5 = splat(0)
    for k in range(lag, n - lag):
        b = load(deep, k * LANES)
        j = (k - lag + LAGS) * LANES
        r0 = fma(b, load(shallow, j), q0)
        r1 = fma(b, load(shallow, j - LANES), q1)
        r2 = fma(b, load(shallow, j - 2 * LANES), q2)
        r3 = fma(b, load(shallow, j - 3 * LANES), q3)
        r4 = fma(b, load(shallow, j - 4 * LANES), q4)
        r5 = fma(b, load(shallow, j - 5 * LANES), q5)
        store(sums, (k + lag) * LANES, fma(b, q0 + r0, s1))
        s1 = fma(b, q1 + r1, s2)
        s2 = fma(b, q2 + r2, s3)
        s3 = fma(b, q3 + r3, s4)
        s4 = fma(b, q4 + r4, s5)
        s5 = fma(b, q5 + r5, load(sums, (k + lag + LAGS - 1) * LANES))
        q0, q1, q2, q3, q4, q5 = r0, r1, r2, r3, r4, r5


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
def iss(outer: np.ndarray, middle: np.ndarray, onset: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    """Rows start * LANES up to stop * LANES."""
    n, gap = outer.shape[1], len(onset)
    size = (n + LAGS) * LANES
    deep, shallow, sums = aligned_zeros(size), aligned_zeros(size), aligned_zeros(size)
    for group in range(start, stop):
        into_lanes(outer, group * LANES, deep)
        into_lanes(middle, group * LANES, shallow[LAGS * LANES :])
        sums[:] = 0
        # Longest lags first: they write only from 2 * lag on, so each sweep starts on sums that are still zero.
        for lag in range(gap + ((n + 1) // 2 - gap) // LAGS * LAGS, gap - 1, -LAGS):
            _sweep(deep, shallow, sums, lag, n)
        for lag in range(gap):
            if onset[lag]:
                _weighted(deep, shallow, sums, lag, onset[lag], n)
        from_lanes(sums, out, group * LANES)


@kernel
def transmission(energy: np.ndarray, half: int, least: np.float32, out: np.ndarray, start: int, stop: int) -> None:
    n = energy.shape[1]
    g = np.ones(n + 2 * half, np.float32)  # from time -half
    for row in range(start, stop):
        left, own, target = np.float32(1), energy[row], out[row]
        for t in range(n):
            left -= own[t] / g[t]
            g[t + half] = max(left, least)
        g[n + half :] = g[n + half - 1]
        for t in range(n):
            target[t] = g[t] * g[t + 2 * half]
