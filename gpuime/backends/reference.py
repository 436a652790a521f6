"""The NumPy back end: the definition of each primitive, and the fallback."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft

from gpuime.backends import interpolator
from gpuime.backends.base import (
    LEAST_SHARE,
    LEAST_TRANSMISSION,
    MOST_TERMS,
    ON_A_NODE,
    PEF_DAMPING,
    PEF_SILENCE,
    PEF_TAPS,
    PIVOT_FLOOR,
    RADON_GROUP,
    Array,
    Backend,
    Coding,
    cell_counts,
)
from gpuime.backends.formula import Formula, Operation
from gpuime.backends.rules import IS_REVERSED, Banded, ScreenRule, StaticsRule, WindowRule
from gpuime.backends.steps import carrying, screening, statics, windows
from gpuime.backends.steps.means import delayed

_OPERATIONS: dict[int, Callable[[Any, Any], Any]] = {
    Operation.ADD: np.add,
    Operation.SUBTRACT: np.subtract,
    Operation.MULTIPLY: np.multiply,
    Operation.DIVIDE: np.divide,
    Operation.MAXIMUM: np.maximum,
    Operation.MINIMUM: np.minimum,
    Operation.DIFFERS: lambda a, b: (a != b).astype(np.float32),
    Operation.ROOT: lambda a, _: np.sqrt(a),
    Operation.RAMP: lambda a, _: np.sin(np.float32(np.pi / 2) * np.clip(a, 0, 1)) ** 2,
}


class NumpyBackend(Backend):
    name = "numpy"
    xp = np
    fft = scipy.fft

    def unpack(
        self, words: Array, coding: Coding, places: Array, factors: Array, samples: int, rate: Banded | None = None
    ) -> Array:
        values = self._samples(words[places[:, 0], coding.header :], coding)
        rows = _shifted(values, places[:, 1], factors, samples)
        return self.banded(rows, rate) if rate else rows

    def screen(
        self, traces: Array, order: Array, counts: Array, distances: Array, slowness: Array, rule: ScreenRule
    ) -> tuple[Array, Array]:
        return screening.screen(self, traces, order, counts, distances, slowness, rule)

    def measure_statics(
        self,
        traces: Array,
        order: Array,
        counts: Array,
        distances: Array,
        slowness: Array,
        times: Array,
        rule: StaticsRule,
    ) -> Array:
        return statics.measure_statics(self, traces, order, counts, distances, slowness, times, rule)

    def apply_statics(self, traces: Array, statics: Array, sign: float, half: int) -> Array:
        return carrying.apply_statics(self, traces, statics, sign, half)

    def carry(
        self, grids: Array, cells: Array, places: Array, gains: Array, changes: Array = None, steps: Array = None
    ) -> Array:
        return carrying.carry(self, grids, cells, places, gains, changes, steps)

    def window_filters(self, model: Array, data: Array, usable: Array, floor: Array, rule: WindowRule) -> Array:
        return windows.window_filters(self, model, data, usable, floor, rule)

    def restore(
        self,
        multiples: Array,
        screened: Array,
        faults: Array,
        words: Array,
        coding: Coding,
        places: Array,
        factors: Array,
        rate: Banded | None,
    ) -> tuple[Array, Array]:
        rows = self.mute(np.where(faults[:, None] & IS_REVERSED, -multiples, multiples), screened)
        rows = self.banded(rows, rate) if rate else rows
        data = self.unpack(words, coding, places, factors, rows.shape[1])
        rows = self.mute(rows, data)
        return rows, np.stack([np.vecdot(*pair) for pair in ((data, data), (rows, rows), (data, rows))], axis=1)

    def repack(
        self, words: Array, coding: Coding, dense: Array, places: Array, factors: Array, subtract: bool
    ) -> Array:
        out = words[places[:, 0]]
        own = out[:, coding.header :]
        changes = _shifted(dense[places[:, 2]], -places[:, 1], factors, own.shape[1])
        with np.errstate(all="ignore"):
            values = self._samples(own, coding) - changes if subtract else changes
        coded = self.ibm_encode(values) if coding.ibm else values.view(np.uint32)
        np.copyto(own, coded.byteswap() if coding.swapped else coded, where=(changes != 0) | (not subtract))
        return out

    def _samples(self, words: np.ndarray, coding: Coding) -> np.ndarray:
        words = words.byteswap() if coding.swapped else words
        return self.ibm_decode(words) if coding.ibm else words.view(np.float32)

    def evaluate(self, formula: Formula, *operands: Array) -> Array:
        slots: dict[int, Any] = {}
        for operation, target, a, b in formula.steps:
            if operation in _OPERATIONS:
                slots[target] = _OPERATIONS[operation](slots[a], slots[b])
            else:
                slots[target] = operands[a] if operation == Operation.LOAD else np.float32(formula.numbers[a])
        spanned = np.broadcast_shapes(*(operand.shape for operand in operands))
        if formula.summed:
            return np.broadcast_to(slots[formula.results[0]], spanned).sum(axis=formula.summed, keepdims=True)
        out: np.ndarray = np.zeros(formula.shape(spanned), formula.dtype)
        for part, slot in zip((out.real, out.imag), formula.results, strict=False):
            part[..., : spanned[2]] = slots[slot]
        return out

    def regrid(
        self,
        traces: Array,
        rows: Array,
        distances: Array,
        gains: Array,
        nodes: Array,
        reaches: tuple[float, float],
        slowness: Array,
    ) -> Array:
        out, close = np.zeros((len(rows), len(nodes), traces.shape[1]), np.float32), np.float32(ON_A_NODE)
        for g in np.flatnonzero(np.isfinite(distances[:, 0])):
            x = distances[g, np.isfinite(distances[g])]
            centre = np.clip(nodes, x[0], x[-1])[:, None]
            after = np.searchsorted(x, centre - close)
            gap = np.where(x[after] - centre > close, x[after] - x[np.maximum(after - 1, 0)], 0)
            around = after + np.arange(-MOST_TERMS // 2, MOST_TERMS // 2)
            terms = np.clip(around, 0, len(x) - 1)
            shares = 1 - np.abs(x[terms] - centre) / np.maximum(gap, np.float32(reaches[0]))
            shares *= (shares > LEAST_SHARE) & (terms == around)
            terms, shares = terms[:, shares.any(axis=0)], shares[:, shares.any(axis=0)]
            weights = gains[g, terms] * shares / shares.sum(axis=1, keepdims=True)
            weights[nodes >= x[-1] + np.float32(reaches[1])] = 0
            moves = x[terms] - nodes[:, None]
            shifts = moves * (x[terms] + nodes[:, None]) * (np.abs(moves) > close)
            own = slowness[None, g % len(slowness)]
            out[g] = self.moveout_stack(traces, rows[None, g, terms], weights[None], shifts[None], own)[0]
        return out

    def parabolic_radon(
        self, spectra: Array, squares: Array, turns: Array, counts: Array, most: int, damping: float
    ) -> Array:
        out = np.zeros_like(spectra)
        for g, group in np.ndindex(len(spectra), len(counts)):
            (first, count), live = counts[group], squares[g] >= 0
            own = slice(group * RADON_GROUP, min((group + 1) * RADON_GROUP, turns.shape[1]))
            moveouts = turns[0, own, None] + np.arange(count) * turns[1, own, None]
            forward = np.exp(-2j * np.pi * moveouts[:, None] * squares[g, live, None])
            adjoint = forward.conj().swapaxes(1, 2)
            normal = adjoint @ forward + damping * count * np.eye(count)
            model = np.linalg.solve(normal, adjoint @ spectra[g, live, own].T[..., None])
            out[g, live, own] = (forward[..., first:] @ model[:, first:])[..., 0].T
        return out

    def iss(self, outer: Array, middle: Array, onset: Array, ends: Array = None) -> Array:
        n = outer.shape[1]
        out = np.zeros_like(outer)
        for lag in range((n + 1) // 2):
            weight = onset[lag] if lag < len(onset) else 1
            deep = outer[:, lag : n - lag]
            products = deep * middle[:, : n - 2 * lag]
            out[:, 2 * lag :] += weight * deep * (2 * np.cumsum(products, axis=1) - products)
        return _ended(out, ends)

    def transmission(self, energy: Array, half: int, least: float) -> Array:
        n, lost = energy.shape[1], np.zeros((len(energy), 1), np.float32)
        g = np.ones((len(energy), n + 2 * half), np.float32)  # from time -half
        for first in range(0, n, half):
            end = min(first + half, n)
            lost = lost[:, -1:] + np.cumsum(energy[:, first:end] / g[:, first:end], axis=1)
            g[:, first + half : end + half] = np.maximum(1 - lost, least)
        g[:, n + half :] = g[:, n + half - 1, None]
        return g[:, :n] * g[:, 2 * half :]

    def resample(self, rows: Array, positions: Array, repeat: int = 1) -> Array:
        numbers = np.arange(len(rows))
        return _interpolate(rows, numbers[:, None], positions[numbers // repeat % len(positions)])

    def banded(self, rows: Array, rate: Banded) -> Array:
        out, places = np.zeros((len(rows), len(rate.places)), np.float32), rate.places
        for k, weights in enumerate(rate.weights):
            out += weights * rows[:, places[:, 0] + k]
        return np.where((rows[:, places[:, 1]] != 0) | (rows[:, places[:, 1] + 1] != 0), out, 0)

    def moveout_slowness(self, slowness: Array, squares: Array) -> Array:
        samples = slowness.shape[1]
        times = np.arange(samples, dtype=np.float32) ** 2
        out = np.empty((*squares.shape, samples), np.float32)
        for (v, o), square in np.ndenumerate(squares):
            arrivals = times + square * slowness[v]
            earliest_below = np.minimum.accumulate(arrivals[::-1])[::-1]
            last = np.searchsorted(earliest_below, times, side="right") - 1
            upper, lower = np.maximum(last, 0), np.minimum(last + 1, samples - 1)
            fraction = (times - arrivals[upper]) / np.where(lower > upper, arrivals[lower] - arrivals[upper], 1)
            out[v, o] = slowness[v, upper] + fraction * (slowness[v, lower] - slowness[v, upper])
        return out

    def moveout_stack(self, traces: Array, rows: Array, weights: Array, shifts: Array, slowness: Array) -> Array:
        times = np.arange(traces.shape[1], dtype=np.float32) ** 2
        out = np.zeros((*rows.shape[:2], len(times)), np.float32)
        for k in range(rows.shape[2]):
            squared = times + shifts[:, :, k, None] * slowness
            moved = _interpolate(traces, rows[:, :, k, None], np.sqrt(np.maximum(squared, 0)))
            out += weights[:, :, k, None] * moved * (squared >= 0)
        return out

    def move_traces(
        self,
        traces: Array,
        recorded: Array,
        wanted: Array,
        places: Array,
        earth: Array,
        apexes: Array,
        weights: Array,
        stride: float,
        azimuthal: bool,
    ) -> Array:
        rows, cells, classes = places.T
        times = np.arange(weights.shape[1], dtype=np.float32) * np.float32(stride)
        slopes, slowness = earth[cells, :2], earth[cells, 2]
        vectors = (recorded[rows, :2] - wanted[:, :2], recorded[rows, 2:], wanted[:, 2:])
        delays, from_, to = ((slopes * vector[:, :, None]).sum(axis=1) for vector in vectors)
        squares = (vectors[1] ** 2 - vectors[2] ** 2).sum(axis=1, keepdims=True)
        changes = (
            np.maximum(times + delays, 0) ** 2 - times**2 + slowness * squares - (from_**2 - azimuthal * to**2) / 4
        )
        squared = times**2 + np.take_along_axis(changes, apexes[classes], axis=1)
        return _interpolate(traces, rows[:, None], np.sqrt(np.maximum(squared, 0))) * (squared >= 0) * weights[classes]

    def normal_equations(self, models: Array, data: Array, weights: Array, lags: range, cell: tuple[int, int]) -> Array:
        gathers, traces, samples = data.shape
        across, down = cell_counts(data.shape, cell)

        def by_cell(values: np.ndarray) -> np.ndarray:
            padded = np.pad(values, ((0, 0), (0, across * cell[0] - traces), (0, down * cell[1] - samples)))
            split = padded.reshape(gathers, across, cell[0], down, cell[1])
            return split.swapaxes(2, 3).reshape(gathers, across, down, -1)

        columns = [delayed(models[:, m], lag) for m in range(models.shape[1]) for lag in lags]
        design = np.stack([by_cell(column) for column in (*columns, data)], axis=3)
        return (design * by_cell(weights)[:, :, :, None]) @ design.swapaxes(3, 4)

    def solve(self, matrices: Array, sides: Array) -> Array:
        n = sides.shape[1]
        system = np.concatenate([matrices, sides[:, :, None]], axis=2)
        for i in range(n):
            pivot = system[:, i, i]
            usable = pivot > np.maximum(PIVOT_FLOOR * matrices[:, i, i], 1e-30)
            row = system[:, i] * (usable / np.where(usable, pivot, 1))[:, None]
            system[:, i + 1 :] -= system[:, i, i + 1 : n, None] * row[:, None]
            system[:, i] = row
        out = system[:, :, n].copy()
        for i in range(n - 1, 0, -1):
            out[:, :i] -= system[:, :i, i] * out[:, i, None]
        return out

    def convolve(self, models: Array, filters: Array, lags: range, profile: Array = None) -> Array:
        out = np.zeros_like(models[:, 0])
        for m, tap in np.ndindex(filters.shape[2:]):
            out += filters[:, :, m, tap, None] * delayed(models[:, m], lags[tap])
        return out if profile is None else out * profile

    def convolve_windows(self, models: Array, filters: Array, lags: range, cell: tuple[int, int]) -> Array:
        across, down = (_blend(models.shape[2 + a], cell[a], filters.shape[1 + a]) for a in (0, 1))
        out = np.zeros_like(models[:, 0])
        for m, tap in np.ndindex(filters.shape[3:]):
            out += across @ filters[..., m, tap] @ down.T * delayed(models[:, m], lags[tap])
        return out

    def triple_product(self, first: Array, reversed_: Array, second: Array, weights: Array) -> Array:
        return first * reversed_.conj() * second * weights

    def marchenko(
        self, operator: Array, data: Array, gap: int, leads: tuple[int, int, int], ends: Array = None
    ) -> Array:
        rows, n = data.shape
        steps, out = max(n - gap - min(leads), 0), np.zeros_like(data)
        r = np.pad(operator[:, 1:], ((0, 0), (gap + 1, 0)))  # from time -gap
        data = np.pad(data, ((0, 0), (0, gap)))
        u, forward, backward = np.zeros((3, rows, steps + 1), np.float32)
        forward[:, 0], transmission = 1, np.ones(rows, np.float32)
        for m in range(1, steps + 1):
            f, z, recent = forward[:, :m], backward[:, -m:], r[:, gap : gap + m][:, ::-1]
            g = np.vecdot(recent, f)
            transmission *= 1 - g * g
            g = np.where(transmission > LEAST_TRANSMISSION, g, np.nan)[:, None]
            f[:], z[:] = (f + g * z) / (1 - g * g), (z + g * f) / (1 - g * g)
            u[:, :m] += (data[:, gap + m - 1] + np.vecdot(recent, u[:, :m]))[:, None] * z
            for lead in leads:
                if (t := m - 1 + gap + lead) < n:
                    out[:, t] += np.vecdot(r[:, gap + lead : t + 1][:, ::-1], u[:, :m])
        return _ended(out / 3, ends)

    def pef_estimate(self, traces: Array, neighbours: Array, cell: tuple[int, int], steps: int) -> Array:
        across, down = cell_counts(traces.shape, cell)
        out = np.zeros((len(traces), across + 1, down, PEF_TAPS), np.float32)
        padded = np.pad(traces, ((0, 0), (0, 1), (0, 0)))  # trace -1 is zero
        for g, band, window in np.ndindex(out.shape[:3]):
            x, t = _subcube(band, cell[0]), _subcube(window, cell[1])
            design = np.moveaxis(padded[g, :, t][neighbours[g, x]], 2, 3).reshape(-1, PEF_TAPS)
            target = np.repeat(traces[g, x, t], neighbours.shape[2], axis=0).ravel()
            damping = np.float32(PEF_DAMPING * (target @ target) + PEF_SILENCE)
            taps, direction, before = out[g, band, max(window - 1, 0)].copy(), np.zeros(PEF_TAPS, np.float32), 1.0
            for _ in range(steps if window else PEF_TAPS):
                gradient = (target - design @ taps) @ design / damping - taps
                size = gradient @ gradient + 1e-20
                direction, before = gradient + size / before * direction, size
                change = design @ direction
                taps += direction * (gradient @ direction) / (change @ change / damping + direction @ direction + 1e-20)
            out[g, band, window] = taps
        return out

    def pef_convolve(self, traces: Array, neighbours: Array, filters: Array, cell: tuple[int, int]) -> Array:
        padded, gathers = np.pad(traces, ((0, 0), (0, 1), (0, 0))), np.arange(len(traces))[:, None, None]
        means = [padded[gathers, neighbours[..., tap]].mean(axis=2) for tap in range(PEF_TAPS)]
        return self.convolve_windows(np.stack(means, axis=1), filters[..., None], range(1), cell)

    def hyperbola_sum(self, traces: Array, shifts: Array) -> Array:
        out = np.zeros((*shifts.shape[:2], traces.shape[2]), np.float32)
        for g, i in np.ndindex(traces.shape[:2]):
            before, share = _hyperbolas(shifts[g, :, i], traces.shape[2])
            padded = np.pad(traces[g, i], (0, 2))
            out[g] += (1 - share) * padded[before] + share * padded[before + 1]
        return out

    def hyperbola_spread(self, traces: Array, shifts: Array) -> Array:
        n = traces.shape[2]
        out = np.zeros((len(shifts), shifts.shape[2], n), np.float32)
        for g, i in np.ndindex(out.shape[:2]):
            before, share = _hyperbolas(shifts[g, :, i], n)
            for place, weight in ((before, 1 - share), (before + 1, share)):
                out[g, i] += np.bincount(place.ravel(), (weight * traces[g]).ravel(), n)[:n]
        return out

    def autocorrelate(self, rows: Array, first: int, count: int) -> Array:
        return np.stack([np.vecdot(rows, delayed(rows, lag)) for lag in range(first, first + count)], axis=1)

    def levinson(self, columns: Array, sides: Array) -> Array:
        out, errors, power = np.zeros_like(sides), np.zeros_like(sides), columns[:, :1].copy()
        errors[:, 0], floor = 1, np.maximum(PIVOT_FLOOR * power, 1e-30)  # `errors` is the prediction-error filter
        for m in range(sides.shape[1]):
            lagged, grown = columns[:, m:0:-1], errors[:, : m + 1]
            reflection = np.vecdot(lagged, errors[:, :m])[:, None] * (power > floor) / np.maximum(power, floor)
            power *= 1 - reflection * reflection
            grown -= reflection * grown[:, ::-1]
            missing = sides[:, m, None] - np.vecdot(lagged, out[:, :m])[:, None]
            out[:, : m + 1] += missing * (power > floor) / np.maximum(power, floor) * grown[:, ::-1]
        return out

    def running_sum(self, values: Array) -> Array:
        return np.cumsum(values, axis=-1)

    def mute(self, values: Array, data: Array) -> Array:
        recorded = data != 0
        recorded[..., 1:-1] |= recorded[..., :-2] & recorded[..., 2:]
        return np.where(recorded, values, 0)

    def ibm_decode(self, words: Array) -> Array:
        exponent = (words >> 24 & 0x7F).astype(np.int32)
        size = np.ldexp((words & 0xFFFFFF).astype(np.float64), 4 * (exponent - 64) - 24)
        with np.errstate(over="ignore"):
            return np.where(words >> 31, -size, size).astype(np.float32)

    def ibm_encode(self, samples: Array) -> Array:
        size = np.where(np.isfinite(samples), np.abs(samples), 0)
        exponent = -(-np.frexp(size)[1] // 4)
        fraction = np.rint(np.ldexp(size.astype(np.float64), 24 - 4 * exponent)).astype(np.uint32)
        words = np.where(fraction, (exponent + 64).astype(np.uint32) << 24 | fraction, 0)
        words = np.where(np.isinf(samples), 0x7FFFFFFF, words)
        return (words | (np.signbit(samples) & ~np.isnan(samples)).astype(np.uint32) << 31).astype(np.uint32)


def _interpolate(traces: np.ndarray, rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """traces[rows] at fractional positions."""
    margin = 2 * interpolator.TAPS
    padded = np.pad(traces, ((0, 0), (margin, margin)))
    scaled = np.clip(positions, -interpolator.TAPS, traces.shape[1] + interpolator.TAPS) * interpolator.PHASES
    steps = np.floor(scaled)
    fraction = scaled - steps
    sample, phase = np.divmod(steps.astype(np.int32), interpolator.PHASES)
    first = rows * padded.shape[1] + sample + (margin + interpolator.FIRST)
    out = np.zeros(first.shape, np.float32)
    for tap, (weight, step) in enumerate(interpolator.table().T):
        out += (weight[phase] + fraction * step[phase]) * padded.take(first + tap)
    return out


def _shifted(rows: np.ndarray, delays: np.ndarray, factors: np.ndarray, samples: int) -> np.ndarray:
    out = np.zeros((len(rows), samples), np.float32)
    for delay in np.unique(delays).tolist():
        chosen, first, end = (delays == delay) & (factors != 0), max(delay, 0), min(delay + rows.shape[1], samples)
        if first < end:
            with np.errstate(all="ignore"):
                out[chosen, first:end] = rows[chosen, first - delay : end - delay] * factors[chosen, None]
    return out


def _subcube(number: int, cell: int) -> slice:
    start = number * cell - cell // 2
    return slice(max(start, 0), start + 2 * cell)


def _hyperbolas(shifts: np.ndarray, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """The sample before each arrival, or `samples` where there is none, and the share of the one after."""
    squared = np.arange(samples, dtype=np.float32) ** 2 + shifts[:, None]
    arrivals = np.where(squared >= 0, np.minimum(np.sqrt(np.abs(squared)), samples), samples)
    return arrivals.astype(np.int32), arrivals - np.floor(arrivals)


def _blend(length: int, cell: int, cells: int) -> np.ndarray:
    """(length, cells) linear weights between cell centres."""
    position = np.clip((np.arange(length) + 0.5) / cell - 0.5, 0, cells - 1)
    return np.maximum(1 - np.abs(position[:, None] - np.arange(cells)), 0).astype(np.float32)


def _ended(rows: np.ndarray, ends: np.ndarray | None) -> np.ndarray:
    return rows if ends is None else np.where(np.arange(rows.shape[1]) < np.resize(ends, len(rows))[:, None], rows, 0)
