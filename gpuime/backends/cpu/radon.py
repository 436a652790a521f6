"""The least-squares parabolic Radon transform, with one frequency in each vector lane."""

from typing import Any

import numpy as np

from gpuime.backends.base import PIVOT_FLOOR, RADON_GROUP
from gpuime.backends.cpu.pairs import PAIR, get, plus, put, scaled, times, times_conjugate
from gpuime.backends.cpu.simd import LANES, aligned_zeros, kernel, load, sine, splat, store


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
        put(out, x, (load(cosines, x * LANES), load(sines, x * LANES)))


@kernel
def _normal_equations(
    data: np.ndarray, first: np.ndarray, step: np.ndarray, live: int, count: int, column: np.ndarray, side: np.ndarray
) -> None:
    """Two traces at a time, since each power of a phasor must wait for the one before it."""
    zero = splat(0)
    column[: count * PAIR] = side[: count * PAIR] = 0
    for x in range(0, live, 2):
        y, there = min(x + 1, live - 1), np.float32(x + 1 < live)
        turn, lagged, stacked = get(step, x), (splat(1), zero), times(get(data, x), get(first, x))
        turn_2, lagged_2, stacked_2 = (
            get(step, y),
            (splat(there), zero),
            scaled(times(get(data, y), get(first, y)), there),
        )
        for m in range(count):
            put(column, m, plus(get(column, m), plus(lagged, lagged_2)))
            put(side, m, plus(get(side, m), plus(stacked, stacked_2)))
            lagged, stacked = times(lagged, turn), times(stacked, turn)
            lagged_2, stacked_2 = times(lagged_2, turn_2), times(stacked_2, turn_2)


@kernel
def _levinson(column: np.ndarray, model: np.ndarray, errors: np.ndarray, count: int, work: np.ndarray) -> None:
    """A Hermitian Toeplitz system. `model` holds its right-hand side, and then its solution."""
    zero, power = splat(0), load(column, 0)
    for m in range(count):
        mismatch = reached = (zero, zero)
        for i in range(m):
            lagged = get(column, m - i)
            mismatch = plus(mismatch, times(lagged, get(errors, i)))
            reached = plus(reached, times(lagged, get(model, i)))
        inverse = _inverse(power, column, work)
        reflection = (zero - mismatch[0] * inverse, zero - mismatch[1] * inverse)
        power = power * (splat(1) - times_conjugate(reflection, reflection)[0])
        inverse, side = _inverse(power, column, work), get(model, m)
        gain = ((side[0] - reached[0]) * inverse, (side[1] - reached[1]) * inverse)
        put(errors, m, (zero if m else splat(1), zero))
        put(model, m, (zero, zero))
        for i in range(m // 2 + 1):
            a, b, early, late = get(errors, i), get(errors, m - i), get(model, i), get(model, m - i)
            a, b = plus(a, times_conjugate(reflection, b)), plus(b, times_conjugate(reflection, a))
            put(errors, i, a)
            put(errors, m - i, b)
            put(model, i, plus(early, times_conjugate(gain, b)))
            put(model, m - i, plus(late, times_conjugate(gain, a)))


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
    work, own = aligned_zeros(fold * PAIR), aligned_zeros(PAIR)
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
            _normal_equations(data, first, step, len(live), count, column, model)
            column[:LANES] += damping * count
            _levinson(column, model, errors, count, work)
            model[: primaries * PAIR] = data[:] = 0
            for m in range(count + count % 2 - 1, 0, -2):  # Horner's rule, two terms to a pass
                high, low = get(model, m) if m < count else (splat(0), splat(0)), get(model, m - 1)
                for x in range(len(live)):
                    turn = get(step, x)
                    put(data, x, plus(times_conjugate(plus(times_conjugate(get(data, x), turn), high), turn), low))
            for x in range(len(live)):
                put(data, x, times_conjugate(get(data, x), get(first, x)))
                row = out[g, live[x], f:]
                for lane in range(lanes):
                    row[lane] = complex(data[x * PAIR + lane], data[x * PAIR + LANES + lane])
