"""The least-squares parabolic Radon transform, with one frequency in each vector lane.

A complex vector is stored as LANES real parts, then LANES imaginary parts.
"""

from typing import Any

import numpy as np

from gpuime.backends.base import PIVOT_FLOOR, RADON_GROUP
from gpuime.backends.cpu.simd import LANES, aligned_zeros, fma, kernel, load, sine, splat, store

PAIR = 2 * LANES


@kernel
def _get(vectors: np.ndarray, i: int) -> Any:
    return load(vectors, i * PAIR), load(vectors, i * PAIR + LANES)


@kernel
def _put(vectors: np.ndarray, i: int, z: Any) -> None:
    store(vectors, i * PAIR, z[0])
    store(vectors, i * PAIR + LANES, z[1])


@kernel
def _times(a: Any, b: Any) -> Any:
    return a[0] * b[0] - a[1] * b[1], fma(a[0], b[1], a[1] * b[0])


@kernel
def _times_conjugate(a: Any, b: Any) -> Any:
    return fma(a[0], b[0], a[1] * b[1]), a[1] * b[0] - a[0] * b[1]


@kernel
def _plus(a: Any, b: Any) -> Any:
    return a[0] + b[0], a[1] + b[1]


@kernel
def _phasors(turns: np.ndarray, squares: np.ndarray, work: np.ndarray, out: np.ndarray) -> None:
    """exp(2 pi i turns squares), for each trace."""
    half, size = np.float32(0.5), len(squares) * LANES
    for x in range(len(squares)):
        store(work, x * LANES, load(turns, 0) * splat(squares[x]))
    cosines, sines = work[:size], work[size : 2 * size]
    for i in range(size):
        u = cosines[i] - np.floor(cosines[i] + half)
        s, c = sine(u), sine(half - abs(u))
        cosines[i], sines[i] = c * c - s * s, (s + s) * c
    for x in range(len(squares)):
        _put(out, x, (load(cosines, x * LANES), load(sines, x * LANES)))


@kernel
def _levinson(column: np.ndarray, model: np.ndarray, errors: np.ndarray, count: int, work: np.ndarray) -> None:
    """A Hermitian Toeplitz system. `model` holds its right-hand side, and then its solution."""
    zero, power = splat(0), load(column, 0)
    for m in range(count):
        mismatch = reached = (zero, zero)
        for i in range(m):
            lagged = _get(column, m - i)
            mismatch = _plus(mismatch, _times(lagged, _get(errors, i)))
            reached = _plus(reached, _times(lagged, _get(model, i)))
        inverse = _inverse(power, column, work)
        reflection = (zero - mismatch[0] * inverse, zero - mismatch[1] * inverse)
        power = power * (splat(1) - _times_conjugate(reflection, reflection)[0])
        inverse, side = _inverse(power, column, work), _get(model, m)
        gain = ((side[0] - reached[0]) * inverse, (side[1] - reached[1]) * inverse)
        _put(errors, m, (zero if m else splat(1), zero))
        _put(model, m, (zero, zero))
        for i in range(m // 2 + 1):
            a, b, early, late = _get(errors, i), _get(errors, m - i), _get(model, i), _get(model, m - i)
            a, b = _plus(a, _times_conjugate(reflection, b)), _plus(b, _times_conjugate(reflection, a))
            _put(errors, i, a)
            _put(errors, m - i, b)
            _put(model, i, _plus(early, _times_conjugate(gain, b)))
            _put(model, m - i, _plus(late, _times_conjugate(gain, a)))


@kernel
def _inverse(power: Any, column: np.ndarray, work: np.ndarray) -> Any:
    store(work, 0, power)
    for lane in range(LANES):
        work[lane] = 1 / work[lane] if work[lane] > PIVOT_FLOOR * column[lane] else 0
    return load(work, 0)


@kernel
def parabolic_radon(
    spectra: np.ndarray,
    squares: np.ndarray,
    turns: np.ndarray,
    counts: np.ndarray,
    damping: float,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """One unit of work is a gather."""
    fold, frequencies, most = spectra.shape[1], turns.shape[1], counts[:, 1].max()
    first, step, data = aligned_zeros(fold * PAIR), aligned_zeros(fold * PAIR), aligned_zeros(fold * PAIR)
    column, model, errors = aligned_zeros(most * PAIR), aligned_zeros(most * PAIR), aligned_zeros(most * PAIR)
    work, own, zero = aligned_zeros(fold * PAIR), aligned_zeros(PAIR), splat(0)
    for g in range(start, stop):
        out[g], live = 0, np.flatnonzero(squares[g] >= 0)
        recorded = squares[g][live]
        for f in range(0, frequencies, LANES):
            lanes, primaries, count = (
                min(LANES, frequencies - f),
                counts[f // RADON_GROUP, 0],
                counts[f // RADON_GROUP, 1],
            )
            for lane in range(lanes):
                own[lane], own[LANES + lane] = turns[0, f + lane], turns[1, f + lane]
            for x in range(len(live)):
                row = spectra[g, live[x], f:]
                for lane in range(lanes):
                    data[x * PAIR + lane], data[x * PAIR + LANES + lane] = row[lane].real, row[lane].imag
            _phasors(own, recorded, work, first)
            _phasors(own[LANES:], recorded, work, step)
            column[: count * PAIR] = model[: count * PAIR] = 0
            for x in range(len(live)):
                turn, lagged, stacked = _get(step, x), (splat(1), zero), _times(_get(data, x), _get(first, x))
                for m in range(count):
                    _put(column, m, _plus(_get(column, m), lagged))
                    _put(model, m, _plus(_get(model, m), stacked))
                    lagged, stacked = _times(lagged, turn), _times(stacked, turn)
            column[:LANES] += damping * count
            _levinson(column, model, errors, count, work)
            model[: primaries * PAIR] = data[:] = 0
            for m in range(count - 1, -1, -1):  # Horner's rule
                for x in range(len(live)):
                    _put(data, x, _plus(_times_conjugate(_get(data, x), _get(step, x)), _get(model, m)))
            for x in range(len(live)):
                _put(data, x, _times_conjugate(_get(data, x), _get(first, x)))
                row = out[g, live[x], f:]
                for lane in range(lanes):
                    row[lane] = complex(data[x * PAIR + lane], data[x * PAIR + LANES + lane])
