"""The Numba back end.

Every kernel releases the GIL and works on a range of independent units. A lone call spreads its range over
threads. Inside a lane the threads are already busy with other batches, so the call stays on its own.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numba
import numpy as np
import scipy.fft

from gpuime.backends import interpolator
from gpuime.backends.base import PEF_TAPS, Array, Backend, Coding, cell_counts
from gpuime.backends.cpu import (
    banded,
    carry,
    convolve,
    evaluate,
    hyperbolas,
    iss,
    marchenko,
    mute,
    normal_equations,
    pef,
    radon,
    records,
    resample,
    screen,
    simd,
    solve,
    statics,
    subnormals,
    triple_product,
    wiener,
    windows,
)
from gpuime.backends.cpu.simd import LANES
from gpuime.backends.formula import Formula
from gpuime.backends.rules import Banded, ScreenRule, StaticsRule, WindowRule

_thread = threading.local()
_WORTH_A_THREAD = 1 << 18  # output elements
_MOST_TRIALS = 4  # at once: each holds its own arrays, and more would only wait for the GIL
_SAME_RATE = Banded(np.zeros((0, 2), np.int32), np.zeros((0, 0), np.float32))  # for None, so each kernel compiles once


def _dense(*values: Any) -> list[Any]:
    return [np.ascontiguousarray(each) if isinstance(each, np.ndarray) else each for each in values]


def _rows(gathers: np.ndarray) -> np.ndarray:
    return gathers.reshape(-1, gathers.shape[-1])


def _ends_of(rows: np.ndarray, ends: np.ndarray | None) -> np.ndarray:
    """One for each row."""
    return np.resize(np.minimum(rows.shape[1], rows.shape[1] if ends is None else ends), len(rows)).astype(np.int32)


class NumbaBackend(Backend):
    name = "numba"
    xp = np
    fft = scipy.fft
    note = "Numba cannot write its cache, and compiles at every start; set NUMBA_CACHE_DIR to a folder" * simd.uncached

    @property
    def lanes(self) -> int:  # type: ignore[override]
        return int(numba.config.NUMBA_NUM_THREADS)

    def describe(self) -> str:
        return f"{self.lanes} threads, vectors of {LANES} floats." + f" {self.note}." * simd.uncached

    def compiled(self) -> int:
        return sum(sum(each.stats.cache_misses.copy().values()) for each in simd.KERNELS)

    @contextmanager
    def lane(self) -> Iterator[None]:
        before, _thread.in_lane = getattr(_thread, "in_lane", False), True
        try:
            yield
        finally:
            _thread.in_lane = before

    def each(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        if self.lanes == 1 or getattr(_thread, "in_lane", False):
            return super().each(function, items)
        errors: Any = np.geterr()

        def in_a_lane(item: Any) -> Any:
            with self.lane(), np.errstate(**errors):
                return function(item)

        with ThreadPoolExecutor(min(self.lanes, _MOST_TRIALS)) as pool:
            return list(pool.map(in_a_lane, items))

    def flush_to_zero(self) -> Any:
        return subnormals.flushed()

    def _run(
        self, kernel: Callable[..., None], units: int, shape: tuple[int, ...], *args: Any, dtype: Any = np.float32
    ) -> np.ndarray:
        out = np.empty(shape, dtype)
        self._spread(kernel, units, *_dense(*args), out)
        return out

    def _spread(self, kernel: Callable[..., None], units: int, *args: Any) -> None:
        """The last argument is the output. It stands for the work, or the first if that is larger."""
        size = args[-1].size and max(each.size for each in (args[0], args[-1]))
        threads = 1 if getattr(_thread, "in_lane", False) else min(self.lanes, units, size // _WORTH_A_THREAD)
        if threads > 1:
            with ThreadPoolExecutor(threads) as pool:
                ranges = pairwise(units * i // threads for i in range(threads + 1))
                list(pool.map(lambda limits: kernel(*args, *limits), ranges))
        elif size:
            kernel(*args, 0, units)

    def peaks(self, words: np.ndarray, coding: Coding) -> np.ndarray:
        return self._run(records.peaks, len(words), (len(words), 2), words, *coding)

    def unpack(
        self, words: Array, coding: Coding, places: Array, factors: Array, samples: int, rate: Banded | None = None
    ) -> Array:
        shape, args = (
            (len(places), len(rate.places) if rate else samples),
            (places, factors, samples, rate or _SAME_RATE),
        )
        return self._run(records.unpack, -(-len(places) // LANES), shape, words, *coding, *args)

    def screen(
        self, traces: Array, order: Array, counts: Array, distances: Array, slowness: Array, rule: ScreenRule
    ) -> tuple[Array, Array]:
        traces, faults = np.ascontiguousarray(traces), np.zeros(order.shape, np.int32)
        tables = (*_dense(order, counts, distances, slowness), rule, interpolator.table())
        self._spread(screen.screen, len(traces), *tables, faults, traces)
        return traces, faults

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
        args = (traces, order, counts, distances, slowness, times, rule, interpolator.table())
        return self._run(statics.measure_statics, len(traces), (*order.shape, 2), *args)

    def apply_statics(self, traces: Array, statics: Array, sign: float, half: int) -> Array:
        return self._run(carry.apply_statics, len(_rows(statics)), traces.shape, traces, statics, sign, half)

    def carry(
        self, grids: Array, cells: Array, places: Array, gains: Array, changes: Array = None, steps: Array = None
    ) -> Array:
        if changes is None:
            changes, steps = np.zeros((0, 0, 0, 0), np.float32), np.zeros((len(cells), 0), np.float32)
        args = (grids, cells, places, gains, changes, steps, interpolator.table())
        return self._run(carry.carry, places.size, (*places.shape, grids.shape[2]), *args)

    def window_filters(self, model: Array, data: Array, usable: Array, floor: Array, rule: WindowRule) -> Array:
        across, down = cell_counts(data.shape, rule.cell)
        rows = (_rows(model), _rows(data), np.zeros((0, 0), np.float32) if usable is None else _rows(usable))
        return self._run(
            windows.window_filters, len(data), (len(data), across + 1, down, rule.taps), *rows, floor, rule
        )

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
        shape = (len(places), len(rate.places) if rate else multiples.shape[1])
        energies = np.empty((len(places), 3), np.float32)
        args = (multiples, screened, faults, words, *coding, places, factors, rate or _SAME_RATE, energies)
        return self._run(records.restore, -(-len(places) // LANES), shape, *args), energies

    def repack(
        self, words: Array, coding: Coding, dense: Array, places: Array, factors: Array, subtract: bool
    ) -> Array:
        args = (words, *coding, dense, places, factors, subtract)
        return self._run(records.repack, len(places), (len(places), words.shape[1]), *args, dtype=np.uint32)

    def evaluate(self, formula: Formula, *operands: Array) -> Array:
        return evaluate.evaluate(formula, operands)  # memory bounds it, so threads would gain nothing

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
        args = (traces, rows, distances, gains, nodes, *map(np.float32, reaches), slowness, interpolator.table())
        return self._run(resample.regrid, len(rows) * len(nodes), (len(rows), len(nodes), traces.shape[1]), *args)

    def parabolic_radon(
        self, spectra: Array, squares: Array, turns: Array, counts: Array, most: int, damping: float
    ) -> Array:
        args = (spectra, squares, turns, counts, damping)
        return self._run(radon.parabolic_radon, len(spectra), spectra.shape, *args, dtype=np.complex64)

    def iss(self, outer: Array, middle: Array, onset: Array, ends: Array = None) -> Array:
        return self._run(iss.iss, -(-len(outer) // LANES), outer.shape, outer, middle, onset, _ends_of(outer, ends))

    def transmission(self, energy: Array, half: int, least: float) -> Array:
        return self._run(iss.transmission, -(-len(energy) // LANES), energy.shape, energy, half, np.float32(least))

    def resample(self, rows: Array, positions: Array, repeat: int = 1) -> Array:
        shape = (len(rows), positions.shape[1])
        return self._run(resample.resample, len(rows), shape, rows, positions, repeat, interpolator.table())

    def banded(self, rows: Array, rate: Banded) -> Array:
        return self._run(banded.banded, -(-len(rows) // LANES), (len(rows), len(rate.places)), rows, rate)

    def moveout_slowness(self, slowness: Array, squares: Array) -> Array:
        shape = (*squares.shape, slowness.shape[1])
        return self._run(resample.moveout_slowness, squares.size, shape, slowness, squares)

    def moveout_stack(self, traces: Array, rows: Array, weights: Array, shifts: Array, slowness: Array) -> Array:
        shape = (*rows.shape[:2], traces.shape[1])
        args = (traces, rows, weights, shifts, slowness, interpolator.table())
        return self._run(resample.moveout_stack, shape[0] * shape[1], shape, *args)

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
        tables = (earth, apexes, weights, np.float32(stride), np.float32(azimuthal), interpolator.table())
        shape = (len(wanted), weights.shape[1])
        return self._run(resample.move_traces, len(wanted), shape, traces, recorded, wanted, places, *tables)

    def normal_equations(self, models: Array, data: Array, weights: Array, lags: range, cell: tuple[int, int]) -> Array:
        size = models.shape[1] * len(lags) + 1
        shape = (len(data), *cell_counts(data.shape, cell), size, size)
        args = (models, data, weights, np.array(lags), cell)
        return self._run(normal_equations.normal_equations, shape[0] * shape[1], shape, *args)

    def solve(self, matrices: Array, sides: Array) -> Array:
        return self._run(solve.solve, -(-len(sides) // LANES), sides.shape, matrices, sides)

    def convolve(self, models: Array, filters: Array, lags: range, profile: Array = None) -> Array:
        shape = (len(models), *models.shape[2:])
        profile = np.ones(shape[2], np.float32) if profile is None else profile
        return self._run(convolve.convolve, shape[0] * shape[1], shape, models, filters, np.array(lags), profile)

    def convolve_windows(self, models: Array, filters: Array, lags: range, cell: tuple[int, int]) -> Array:
        shape = (len(models), *models.shape[2:])
        return self._run(convolve.convolve_windows, shape[0] * shape[1], shape, models, filters, np.array(lags), cell)

    def triple_product(self, first: Array, reversed_: Array, second: Array, weights: Array) -> Array:
        args, rows = (first, reversed_, second, weights), len(first) * len(weights)
        return self._run(triple_product.triple_product, rows, first.shape, *args, dtype=np.complex64)

    def marchenko(
        self, operator: Array, data: Array, gap: int, leads: tuple[int, int, int], ends: Array = None
    ) -> Array:
        args = (operator, data, gap, leads, _ends_of(data, ends))
        return self._run(marchenko.marchenko, -(-len(data) // LANES), data.shape, *args)

    def pef_estimate(self, traces: Array, neighbours: Array, cell: tuple[int, int], steps: int) -> Array:
        across, down = cell_counts(traces.shape, cell)
        shape = (len(traces), across + 1, down, PEF_TAPS)
        return self._run(pef.estimate, len(traces), shape, traces, neighbours, cell, steps)

    def pef_convolve(self, traces: Array, neighbours: Array, filters: Array, cell: tuple[int, int]) -> Array:
        return self._run(pef.convolve, len(traces) * traces.shape[1], traces.shape, traces, neighbours, filters, cell)

    def hyperbola_sum(self, traces: Array, shifts: Array) -> Array:
        shape = (*shifts.shape[:2], traces.shape[2])
        return self._run(hyperbolas.gather, shape[0] * shape[1], shape, traces, shifts)

    def hyperbola_spread(self, traces: Array, shifts: Array) -> Array:
        shape = (len(shifts), shifts.shape[2], traces.shape[2])
        return self._run(hyperbolas.spread, shape[0] * shape[1], shape, traces, shifts)

    def autocorrelate(self, rows: Array, first: int, count: int) -> Array:
        return self._run(wiener.autocorrelate, len(rows), (len(rows), count), rows, first)

    def levinson(self, columns: Array, sides: Array) -> Array:
        return self._run(wiener.levinson, -(-len(sides) // LANES), sides.shape, columns, sides)

    def running_sum(self, values: Array) -> Array:
        rows = values.reshape(-1, values.shape[-1])
        return self._run(mute.running_sum, len(rows), rows.shape, rows).reshape(values.shape)

    def mute(self, values: Array, data: Array) -> Array:
        return self._run(mute.mute, data.shape[0] * data.shape[1], data.shape, values, data)

    def ibm_decode(self, words: Array) -> Array:
        return self._run(records.ibm_decode, words.size, (words.size,), words.ravel()).reshape(words.shape)

    def ibm_encode(self, samples: Array) -> Array:
        size = samples.size
        return self._run(records.ibm_encode, size, (size,), samples.ravel(), dtype=np.uint32).reshape(samples.shape)
