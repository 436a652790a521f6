"""The CUDA back end: how each primitive maps onto its kernel's grid."""

from typing import Any

import numpy as np

from gpuime.backends import interpolator
from gpuime.backends.base import (
    LEAST_SHARE,
    LEAST_TRANSMISSION,
    ON_A_NODE,
    PEF_DAMPING,
    PEF_SILENCE,
    PEF_TAPS,
    PIVOT_FLOOR,
    Array,
    Coding,
    cell_counts,
)
from gpuime.backends.formula import MOST_OPERANDS, MOST_STEPS, Formula, layout
from gpuime.backends.gpu.launch import SHARED_BYTES, Kernel, sources
from gpuime.backends.gpu.transfers import DeviceBackend
from gpuime.backends.terms import term

WARP = 32
BLOCK = 128  # as in common.cuh
BANDED_ROWS = 4  # as in banded.cu
ITEMS = 4  # as in evaluate.cu, like the next
FORMULA = np.dtype(
    [("strides", "i8", (MOST_OPERANDS, 3)), ("steps", "i4", (MOST_STEPS, 4)), ("numbers", "f4", MOST_STEPS)]
)
SPARE_SHARED = SHARED_BYTES - 1024  # what a kernel's own arrays leave
_WHOLE_ROWS = np.array([np.iinfo(np.int32).max], np.int32)


def _blocks(items: int, per_block: int = BLOCK) -> int:
    return -(-items // per_block)


class CudaBackend(DeviceBackend):
    name = "cuda"

    def __init__(self, cupy: Any, cupyx: Any, fft: Any) -> None:
        super().__init__(cupy, cupyx, fft)
        self._kernels = {name: Kernel(cupy, name, source) for name, source in sources().items()}

    def surely_none(self, *flags: Array) -> bool:
        return False

    def _dense(self, *arrays: Array) -> list[Array]:
        def dense(array: Array) -> Array:
            ours = not array.flags.c_contiguous and array.dtype == np.float32 and array.size and array.ndim < 4
            return term(array).on(self) if ours else self.xp.ascontiguousarray(array)

        return list(map(dense, arrays))

    def _empty(self, *shape: int) -> Array:
        return self.xp.empty(shape, np.float32)

    def unpack(self, words: Array, coding: Coding, places: Array, factors: Array, samples: int) -> Array:
        out = self._empty(len(places), samples)
        args = (*self._dense(words, places, factors), out, words.shape[1], *coding, samples)
        self._kernels["unpack"](len(out) * _blocks(samples), BLOCK, *args)
        return out

    def repack(
        self, words: Array, coding: Coding, dense: Array, places: Array, factors: Array, subtract: bool
    ) -> Array:
        width = words.shape[1]
        out = self.xp.empty((len(places), width), np.uint32)
        args = (*self._dense(words, dense, places, factors), out, width, *coding, dense.shape[1], subtract)
        self._kernels["repack"](len(out) * _blocks(width), BLOCK, *args)
        return out

    def evaluate(self, formula: Formula, *operands: Array) -> Array:
        spanned, strides = layout(operands)
        out, program = self.xp.empty(formula.shape(spanned), formula.dtype), np.zeros((), FORMULA)
        for name, values in (("strides", strides), ("steps", formula.steps), ("numbers", formula.numbers)):
            program[name][: len(values)] = values
        blocks = spanned[1] if formula.summed == 2 else _blocks(out.shape[1] * out.shape[2], ITEMS * BLOCK)
        arrays = (*operands, *operands[:1] * (MOST_OPERANDS - len(operands)), out.view(np.float32))
        sizes = (len(formula.steps), *(*formula.results, -1)[:2], *spanned[1:], formula.length, formula.summed, blocks)
        shared = 4 * ITEMS * BLOCK * formula.slots
        self._kernels["evaluate"](len(out) * blocks, BLOCK, *arrays, program[()], *sizes, shared=shared)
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
        out = self._empty(len(rows), len(nodes), n := traces.shape[1])
        arrays = (*self._dense(traces, rows, distances, gains, nodes, slowness), self.constant(interpolator.table()))
        sizes = (rows.shape[1], len(nodes), n, *slowness.shape[:2], *reaches, ON_A_NODE, LEAST_SHARE)
        self._kernels["regrid"](len(rows) * len(nodes) * _blocks(n), BLOCK, *arrays, out, *sizes)
        return out

    def parabolic_radon(
        self, spectra: Array, squares: Array, turns: Array, counts: Array, most: int, damping: float
    ) -> Array:
        (gathers, fold, n), frequencies = spectra.shape, turns.shape[1]
        out, scratch = (
            self.xp.empty(shape, np.complex64) for shape in (spectra.shape, gathers * 3 * most * frequencies)
        )
        args = (*self._dense(spectra, squares, turns, counts), out, scratch, fold, n, frequencies, most)
        self._kernels["parabolic_radon"](gathers * _blocks(n), BLOCK, *args, damping, PIVOT_FLOOR)
        return out

    def iss(self, outer: Array, middle: Array, onset: Array, ends: Array = None) -> Array:
        out, ends = self._empty(*outer.shape), self.constant(_WHOLE_ROWS) if ends is None else ends
        args = (*self._dense(outer, middle, onset, ends), out, *out.shape, len(onset), len(ends))
        self._kernels["iss"](_blocks(len(out) * WARP), BLOCK, *args)
        return out

    def transmission(self, energy: Array, half: int, least: float) -> Array:
        out, scratch = self._empty(*energy.shape), self._empty(*energy.shape)
        args = (*self._dense(energy), out, scratch, *energy.shape, half, least)
        self._kernels["transmission"](_blocks(len(out) * WARP), BLOCK, *args)
        return out

    def resample(self, rows: Array, positions: Array, repeat: int = 1) -> Array:
        out = self._empty(len(rows), positions.shape[1])
        arrays = (*self._dense(rows, positions), self.constant(interpolator.table()), out)
        sizes = (rows.shape[1], out.shape[1], len(positions), repeat)
        self._kernels["resample"](len(rows) * _blocks(out.shape[1]), BLOCK, *arrays, *sizes)
        return out

    def banded(self, rows: Array, places: Array, weights: Array) -> Array:
        out = self._empty(len(rows), len(places))
        args = (*self._dense(rows, places, weights), out, *rows.shape, *weights.shape)
        self._kernels["banded"](_blocks(len(rows), BANDED_ROWS) * _blocks(len(places)), BLOCK, *args)
        return out

    def moveout_slowness(self, slowness: Array, squares: Array) -> Array:
        out = self._empty(*squares.shape, slowness.shape[1])
        self._kernels["moveout_slowness"](squares.size, BLOCK, *self._dense(slowness, squares), out, *out.shape[1:])
        return out

    def moveout_stack(self, traces: Array, rows: Array, weights: Array, shifts: Array, slowness: Array) -> Array:
        (gathers, nodes, terms), n = rows.shape, traces.shape[1]
        out = self._empty(gathers, nodes, n)
        arrays = (*self._dense(traces, rows, weights, shifts, slowness), self.constant(interpolator.table()), out)
        grid = gathers * nodes * _blocks(n)
        self._kernels["moveout_stack"](grid, BLOCK, *arrays, nodes, terms, n, *slowness.shape[:2])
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
        out = self._empty(len(wanted), weights.shape[1])
        arrays = self._dense(traces, recorded, wanted, places, earth, apexes, weights)
        sizes = (len(out), traces.shape[1], out.shape[1], float(stride), float(azimuthal))
        self._kernels["move_traces"](
            _blocks(len(out), BLOCK // WARP), BLOCK, *arrays, self.constant(interpolator.table()), out, *sizes
        )
        return out

    def normal_equations(self, models: Array, data: Array, weights: Array, lags: range, cell: tuple[int, int]) -> Array:
        size = models.shape[1] * len(lags) + 1
        across, down = cell_counts(data.shape, cell)
        out = self._empty(len(data), across, down, size, size)
        quads = _blocks(size, 4)
        slices = 8 if quads > 2 else 16
        threads = slices * quads * (quads + 1) // 2
        block, pitch = min(256, _blocks(threads, WARP) * WARP), quads | 1
        chunk = min(block, SHARED_BYTES // (16 * pitch))
        sizes = (*models.shape[1:], lags.start, lags.step, len(lags), *cell, chunk, pitch, slices)
        grid = (len(data) * across * down, _blocks(threads, block))
        arrays = (*self._dense(models, data, weights), out)
        self._kernels["normal_equations"](grid, block, *arrays, *sizes, shared=16 * pitch * chunk)
        return out

    def solve(self, matrices: Array, sides: Array) -> Array:
        systems, n = sides.shape
        floats = n * ((n + 1) | 1)
        fitting = min(BLOCK // WARP, SHARED_BYTES // (4 * floats))
        warps = fitting or BLOCK // WARP
        out, scratch = self._empty(systems, n), self._empty(1 if fitting else systems * floats)
        args = (*self._dense(matrices, sides), out, scratch, systems, n, int(fitting > 0), PIVOT_FLOOR)
        self._kernels["solve"](_blocks(systems, warps), warps * WARP, *args, shared=4 * floats * fitting)
        return out

    def _filter(self, kernel: str, models: Array, filters: Array, lags: range, *layout: int) -> Array:
        gathers, count, traces, n = models.shape
        out = self._empty(gathers, traces, n)
        sizes = (count, traces, n, lags.start, lags.step, len(lags), *layout)
        self._kernels[kernel](gathers * traces * _blocks(n), BLOCK, *self._dense(models, filters), out, *sizes)
        return out

    def convolve(self, models: Array, filters: Array, lags: range) -> Array:
        return self._filter("convolve", models, filters, lags, filters.shape[1])

    def convolve_windows(self, models: Array, filters: Array, lags: range, cell: tuple[int, int]) -> Array:
        return self._filter("convolve_windows", models, filters, lags, *filters.shape[1:3], *cell)

    def triple_product(self, first: Array, reversed_: Array, second: Array, weights: Array) -> Array:
        out = self.xp.empty(first.shape, np.complex64)
        arrays = (*self._dense(first, reversed_, second, weights), out)
        self._kernels["triple_product"](len(out) * _blocks(weights.size), BLOCK, *arrays, weights.size)
        return out

    def marchenko(
        self, operator: Array, data: Array, gap: int, leads: tuple[int, int, int], ends: Array = None
    ) -> Array:
        floats = 4 * max(data.shape[1] - gap - min(leads), 1) + gap + max(*leads, 1)
        fits = 4 * floats <= SPARE_SHARED
        out, scratch = self._empty(*data.shape), self._empty(1 if fits else len(data) * floats)
        ends = self.constant(_WHOLE_ROWS) if ends is None else ends
        sizes = (data.shape[1], len(ends), gap, *leads, floats, fits)
        args = (*self._dense(operator, data, ends), out, scratch, *sizes, LEAST_TRANSMISSION)
        self._kernels["marchenko"](len(data), BLOCK, *args, shared=4 * floats * fits)
        return out

    def pef_estimate(self, traces: Array, neighbours: Array, cell: tuple[int, int], steps: int) -> Array:
        across, down = cell_counts(traces.shape, cell)
        out = self._empty(len(traces), across + 1, down, PEF_TAPS)
        blocks, pairs = len(out) * (across + 1), (traces.shape[1] + 1) * cell[1]
        fits = 8 * pairs <= SPARE_SHARED
        arrays = (*self._dense(traces, neighbours), out, self.xp.empty(1 if fits else blocks * pairs, np.complex64))
        sizes = (*traces.shape[1:], neighbours.shape[2], *out.shape[1:3], *cell, steps, fits, PEF_DAMPING, PEF_SILENCE)
        self._kernels["pef_estimate"](blocks, BLOCK, *arrays, *sizes, shared=8 * pairs * fits)
        return out

    def pef_convolve(self, traces: Array, neighbours: Array, filters: Array, cell: tuple[int, int]) -> Array:
        out, (gathers, count, n) = self._empty(*traces.shape), traces.shape
        args = (*self._dense(traces, neighbours, filters), out, count, n, neighbours.shape[2], *filters.shape[1:3])
        self._kernels["pef_convolve"](gathers * count * _blocks(n), BLOCK, *args, *cell)
        return out

    def _along_hyperbolas(self, kernel: str, traces: Array, shifts: Array, count: int) -> Array:
        gathers, inputs, n = traces.shape
        out = self._empty(gathers, count, n)
        self._kernels[kernel](gathers * count * _blocks(n), BLOCK, *self._dense(traces, shifts), out, inputs, count, n)
        return out

    def hyperbola_sum(self, traces: Array, shifts: Array) -> Array:
        return self._along_hyperbolas("hyperbola_sum", traces, shifts, shifts.shape[1])

    def hyperbola_spread(self, traces: Array, shifts: Array) -> Array:
        return self._along_hyperbolas("hyperbola_spread", traces, shifts, shifts.shape[2])

    def autocorrelate(self, rows: Array, first: int, count: int) -> Array:
        out = self._empty(len(rows), count)
        args = (*self._dense(rows), out, rows.shape[1], first, count)
        self._kernels["autocorrelate"](len(rows) * _blocks(count), BLOCK, *args)
        return out

    def levinson(self, columns: Array, sides: Array) -> Array:
        out, scratch = self._empty(*sides.shape), self._empty(*sides.shape)
        args = (*self._dense(columns, sides), out, scratch, *sides.shape, PIVOT_FLOOR)
        self._kernels["levinson"](_blocks(len(out) * WARP), BLOCK, *args)
        return out

    def running_sum(self, values: Array) -> Array:
        out, rows = self._empty(*values.shape), values.size // values.shape[-1]
        self._kernels["running_sum"](_blocks(rows * WARP), BLOCK, *self._dense(values), out, rows, values.shape[-1])
        return out

    def mute(self, values: Array, data: Array) -> Array:
        out, n = self._empty(*data.shape), data.shape[2]
        self._kernels["mute"](data.shape[0] * data.shape[1] * _blocks(n), BLOCK, *self._dense(values, data), out, n)
        return out

    def ibm_decode(self, words: Array) -> Array:
        out = self._empty(*words.shape)
        self._kernels["ibm_decode"](_blocks(out.size), BLOCK, *self._dense(words), out, out.size)
        return out

    def ibm_encode(self, samples: Array) -> Array:
        out = self.xp.empty(samples.shape, np.uint32)
        self._kernels["ibm_encode"](_blocks(out.size), BLOCK, *self._dense(samples), out, out.size)
        return out
