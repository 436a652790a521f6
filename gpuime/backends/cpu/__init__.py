"""The Numba back end.

Every kernel releases the GIL and works on a range of independent units. A lone call spreads its range over
threads. Inside a lane the threads are already busy with other batches, so the call stays on its own.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numba
import numpy as np
import scipy.fft

from gpuime.backends import interpolator
from gpuime.backends.base import PEF_TAPS, Array, Backend, cell_counts
from gpuime.backends.cpu import (
    convolve,
    hyperbolas,
    ibm,
    iss,
    marchenko,
    mute,
    normal_equations,
    pef,
    resample,
    solve,
    subnormals,
    triple_product,
    wiener,
)
from gpuime.backends.cpu.simd import LANES

_thread = threading.local()
_WORTH_A_THREAD = 1 << 16  # output elements


class NumbaBackend(Backend):
    name = "numba"
    xp = np
    fft = scipy.fft

    @property
    def lanes(self) -> int:  # type: ignore[override]
        return int(numba.config.NUMBA_NUM_THREADS)

    def describe(self) -> str:
        return f"{self.lanes} threads, vectors of {LANES} floats."

    @contextmanager
    def lane(self) -> Iterator[None]:
        _thread.in_lane = True
        try:
            yield
        finally:
            _thread.in_lane = False

    def flush_to_zero(self) -> Any:
        return subnormals.flushed()

    def _run(
        self, kernel: Callable[..., None], units: int, shape: tuple[int, ...], *args: Any, dtype: Any = np.float32
    ) -> np.ndarray:
        out = np.empty(shape, dtype)
        args = (*(np.ascontiguousarray(a) if isinstance(a, np.ndarray) else a for a in args), out)
        threads = 1 if getattr(_thread, "in_lane", False) else min(self.lanes, units, out.size // _WORTH_A_THREAD)
        if threads > 1:
            with ThreadPoolExecutor(threads) as pool:
                ranges = pairwise(units * i // threads for i in range(threads + 1))
                list(pool.map(lambda limits: kernel(*args, *limits), ranges))
        elif out.size:
            kernel(*args, 0, units)
        return out

    def iss(self, outer: Array, middle: Array, onset: Array) -> Array:
        return self._run(iss.iss, -(-len(outer) // LANES), outer.shape, outer, middle, onset)

    def resample(self, rows: Array, positions: Array, repeat: int = 1) -> Array:
        shape = (len(rows), positions.shape[1])
        return self._run(resample.resample, len(rows), shape, rows, positions, repeat, interpolator.table())

    def moveout_slowness(self, slowness: Array, squares: Array) -> Array:
        shape = (*squares.shape, slowness.shape[1])
        return self._run(resample.moveout_slowness, squares.size, shape, slowness, squares)

    def moveout_stack(self, traces: Array, rows: Array, weights: Array, shifts: Array, slowness: Array) -> Array:
        shape = (*rows.shape[:2], traces.shape[1])
        args = (traces, rows, weights, shifts, slowness, interpolator.table())
        return self._run(resample.moveout_stack, shape[0] * shape[1], shape, *args)

    def normal_equations(self, models: Array, data: Array, weights: Array, lags: range, cell: tuple[int, int]) -> Array:
        size = models.shape[1] * len(lags) + 1
        shape = (len(data), *cell_counts(data.shape, cell), size, size)
        args = (models, data, weights, np.array(lags), cell)
        return self._run(normal_equations.normal_equations, shape[0] * shape[1], shape, *args)

    def solve(self, matrices: Array, sides: Array) -> Array:
        return self._run(solve.solve, -(-len(sides) // LANES), sides.shape, matrices, sides)

    def convolve(self, models: Array, filters: Array, lags: range) -> Array:
        shape = (len(models), *models.shape[2:])
        return self._run(convolve.convolve, shape[0] * shape[1], shape, models, filters, np.array(lags))

    def convolve_windows(self, models: Array, filters: Array, lags: range, cell: tuple[int, int]) -> Array:
        shape = (len(models), *models.shape[2:])
        return self._run(convolve.convolve_windows, shape[0] * shape[1], shape, models, filters, np.array(lags), cell)

    def triple_product(self, first: Array, reversed_: Array, second: Array, weights: Array) -> Array:
        args, rows = (first, reversed_, second, weights), len(first) * len(weights)
        return self._run(triple_product.triple_product, rows, first.shape, *args, dtype=np.complex64)

    def marchenko(self, operator: Array, data: Array, gap: int, leads: tuple[int, int, int]) -> Array:
        return self._run(marchenko.marchenko, -(-len(data) // LANES), data.shape, operator, data, gap, leads)

    def pef_estimate(self, traces: Array, neighbours: Array, cell: tuple[int, int], steps: int) -> Array:
        across, down = cell_counts(traces.shape, cell)
        shape = (len(traces), across + 1, down, PEF_TAPS)
        return self._run(pef.estimate, shape[0] * shape[1], shape, traces, neighbours, cell, steps)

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

    def mute(self, values: Array, data: Array) -> Array:
        return self._run(mute.mute, data.shape[0] * data.shape[1], data.shape, values, data)

    def ibm_decode(self, words: Array) -> Array:
        return self._run(ibm.decode, words.size, (words.size,), words.ravel()).reshape(words.shape)

    def ibm_encode(self, samples: Array) -> Array:
        size = samples.size
        return self._run(ibm.encode, size, (size,), samples.ravel(), dtype=np.uint32).reshape(samples.shape)
