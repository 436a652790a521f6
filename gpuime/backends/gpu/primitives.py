"""The CUDA back end: how each primitive maps onto its kernel's grid."""

from functools import lru_cache
from typing import Any

import numpy as np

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
from gpuime.backends.gpu.fused import FusedPasses
from gpuime.backends.gpu.launch import BLOCK, SHARED_BYTES, SPARE_SHARED, WARP, blocks_for

CHUNK = 8  # as in radon.cu
ITEMS, SUMMED_ROWS, TILE_ROWS, TILE_SAMPLES = 4, 16, 16, 32  # as in evaluate.cu, like the next
FORMULA = np.dtype(
    [("strides", "i8", (MOST_OPERANDS, 3)), ("steps", "i4", (MOST_STEPS, 4)), ("numbers", "f4", MOST_STEPS)]
)
_WHOLE_ROWS = np.array([np.iinfo(np.int32).max], np.int32)


@lru_cache(4096)
def _as_a_struct(*fields: tuple[Any, ...]) -> np.void:
    program = np.zeros((), FORMULA)
    for name, values in zip(("strides", "steps", "numbers"), fields, strict=True):
        program[name][: len(values)] = values
    return program[()]  # type: ignore[return-value]


class CudaBackend(FusedPasses):
    name = "cuda"

    def repack(
        self, words: Array, coding: Coding, dense: Array, places: Array, factors: Array, subtract: bool
    ) -> Array:
        width = words.shape[1]
        out = self.xp.empty((len(places), width), np.uint32)
        args = (*self._dense(words, dense, places, factors), out, width, *coding, dense.shape[1], subtract)
        self._kernels["repack"](len(out) * blocks_for(width), BLOCK, *args)
        return out

    def evaluate(self, formula: Formula, *operands: Array) -> Array:
        spanned, strides = layout(operands)
        program, shape = _as_a_struct(strides, formula.steps, formula.numbers), formula.shape(spanned)
        tiled = not formula.summed and any(0 < abs(across) < abs(along) for _, across, along in strides)
        if formula.summed == 1:
            shape = (shape[0], max(blocks_for(spanned[1], SUMMED_ROWS), 1), shape[2])
            blocks = shape[1] * blocks_for(shape[2], ITEMS * BLOCK)
        elif tiled:
            blocks = blocks_for(shape[1], TILE_ROWS) * blocks_for(shape[2], TILE_SAMPLES)
        else:
            blocks = shape[1] if formula.summed else blocks_for(shape[1] * shape[2], ITEMS * BLOCK)
        out = self.xp.empty(shape, formula.dtype)
        arrays = (*operands, *operands[:1] * (MOST_OPERANDS - len(operands)), out.view(np.float32))
        sizes = (len(formula.steps), *(*formula.results, -1)[:2], *spanned[1:], formula.length, formula.summed)
        shared = 4 * ITEMS * BLOCK * formula.slots
        self._kernels["evaluate"](len(out) * blocks, BLOCK, *arrays, program, *sizes, tiled, blocks, shared=shared)
        return out.sum(axis=1, keepdims=True) if formula.summed == 1 and shape[1] > 1 else out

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
        arrays = (*self._dense(traces, rows, distances, gains, nodes, slowness), self._interpolator)
        sizes = (rows.shape[1], len(nodes), n, *slowness.shape[:2], *reaches, ON_A_NODE, LEAST_SHARE)
        self._kernels["regrid"](len(rows) * len(nodes) * blocks_for(n), BLOCK, *arrays, out, *sizes)
        return out

    def parabolic_radon(
        self, spectra: Array, squares: Array, turns: Array, counts: Array, most: int, damping: float
    ) -> Array:
        (gathers, fold, n), frequencies = spectra.shape, turns.shape[1]
        spectra, *tables = self._dense(spectra, squares, turns, counts)
        out, systems = (
            self.xp.empty(shape, np.complex64) for shape in (spectra.shape, gathers * 2 * most * frequencies)
        )
        blocks, sizes = gathers * blocks_for(most, CHUNK) * blocks_for(frequencies), (fold, n, frequencies, most)
        self._kernels["radon_equations"](blocks, BLOCK, spectra, *tables, systems, *sizes)
        args = (systems, tables[2], gathers, frequencies, most, damping, PIVOT_FLOOR)
        self._kernels["radon_solve"].with_room(
            blocks_for(gathers * frequencies * WARP), BLOCK, 6 * most * BLOCK // WARP, *args
        )
        self._kernels["radon_multiples"](gathers * fold * blocks_for(n), BLOCK, systems, *tables, out, *sizes)
        return out

    def iss(self, outer: Array, middle: Array, onset: Array, ends: Array = None) -> Array:
        out, ends = self._empty(*outer.shape), self.constant(_WHOLE_ROWS) if ends is None else ends
        args = (*self._dense(outer, middle, onset, ends), out, *out.shape, len(onset), len(ends))
        self._kernels["iss"](blocks_for(len(out) * WARP), BLOCK, *args)
        return out

    def transmission(self, energy: Array, half: int, least: float) -> Array:
        out, scratch = self._empty(*energy.shape), self._empty(*energy.shape)
        args = (*self._dense(energy), out, scratch, *energy.shape, half, least)
        self._kernels["transmission"](blocks_for(len(out) * WARP), BLOCK, *args)
        return out

    def resample(self, rows: Array, positions: Array, repeat: int = 1) -> Array:
        out = self._empty(len(rows), positions.shape[1])
        arrays = (*self._dense(rows, positions), self._interpolator, out)
        sizes = (rows.shape[1], out.shape[1], len(positions), repeat)
        self._kernels["resample"](len(rows) * blocks_for(out.shape[1]), BLOCK, *arrays, *sizes)
        return out

    def moveout_slowness(self, slowness: Array, squares: Array) -> Array:
        out = self._empty(*squares.shape, slowness.shape[1])
        self._kernels["moveout_slowness"](squares.size, BLOCK, *self._dense(slowness, squares), out, *out.shape[1:])
        return out

    def moveout_stack(self, traces: Array, rows: Array, weights: Array, shifts: Array, slowness: Array) -> Array:
        (gathers, nodes, terms), n = rows.shape, traces.shape[1]
        out = self._empty(gathers, nodes, n)
        arrays = (*self._dense(traces, rows, weights, shifts, slowness), self._interpolator, out)
        grid = gathers * nodes * blocks_for(n)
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
            blocks_for(len(out), BLOCK // WARP), BLOCK, *arrays, self._interpolator, out, *sizes
        )
        return out

    def normal_equations(self, models: Array, data: Array, weights: Array, lags: range, cell: tuple[int, int]) -> Array:
        size = models.shape[1] * len(lags) + 1
        across, down = cell_counts(data.shape, cell)
        out = self._empty(len(data), across, down, size, size)
        quads = blocks_for(size, 4)
        slices = 8 if quads > 2 else 16
        threads = slices * quads * (quads + 1) // 2
        block, pitch = min(256, blocks_for(threads, WARP) * WARP), quads | 1
        chunk = min(block, SHARED_BYTES // (16 * pitch))
        sizes = (*models.shape[1:], lags.start, lags.step, len(lags), *cell, chunk, pitch, slices)
        grid = (len(data) * across * down, blocks_for(threads, block))
        arrays = (*self._dense(models, data, weights), out)
        self._kernels["normal_equations"](grid, block, *arrays, *sizes, shared=16 * pitch * chunk)
        return out

    def solve(self, matrices: Array, sides: Array) -> Array:
        systems, n = sides.shape
        floats = n * ((n + 1) | 1)
        warps = min(BLOCK // WARP, SPARE_SHARED // (4 * floats)) or BLOCK // WARP
        out = self._empty(systems, n)
        args = (*self._dense(matrices, sides), out, systems, n, PIVOT_FLOOR)
        self._kernels["solve"].with_room(blocks_for(systems, warps), warps * WARP, warps * floats, *args)
        return out

    def _filter(self, kernel: str, models: Array, filters: Array, lags: range, *layout: Any) -> Array:
        gathers, count, traces, n = models.shape
        out = self._empty(gathers, traces, n)
        sizes = (count, traces, n, lags.start, lags.step, len(lags), *layout)
        self._kernels[kernel](gathers * traces * blocks_for(n), BLOCK, *self._dense(models, filters), out, *sizes)
        return out

    def convolve(self, models: Array, filters: Array, lags: range, profile: Array = None) -> Array:
        (filters,), has_profile = self._dense(filters), profile is not None
        return self._filter(
            "convolve", models, filters, lags, filters.shape[1], profile if has_profile else filters, has_profile
        )

    def convolve_windows(self, models: Array, filters: Array, lags: range, cell: tuple[int, int]) -> Array:
        return self._filter("convolve_windows", models, filters, lags, *filters.shape[1:3], *cell)

    def triple_product(self, first: Array, reversed_: Array, second: Array, weights: Array) -> Array:
        out = self.xp.empty(first.shape, np.complex64)
        arrays = (*self._dense(first, reversed_, second, weights), out)
        self._kernels["triple_product"](len(out) * blocks_for(weights.size), BLOCK, *arrays, weights.size)
        return out

    def marchenko(
        self, operator: Array, data: Array, gap: int, leads: tuple[int, int, int], ends: Array = None
    ) -> Array:
        floats = 4 * max(data.shape[1] - gap - min(leads), 1) + gap + max(*leads, 1)
        out, ends = self._empty(*data.shape), self.constant(_WHOLE_ROWS) if ends is None else ends
        args = (*self._dense(operator, data, ends), out, data.shape[1], len(ends), gap, *leads, LEAST_TRANSMISSION)
        self._kernels["marchenko"].with_room(len(data), BLOCK, floats, *args)
        return out

    def pef_estimate(self, traces: Array, neighbours: Array, cell: tuple[int, int], steps: int) -> Array:
        across, down = cell_counts(traces.shape, cell)
        out = self._empty(len(traces), across + 1, down, PEF_TAPS)
        blocks, pairs = len(out) * (across + 1), (traces.shape[1] + 1) * cell[1]
        sizes = (*traces.shape[1:], neighbours.shape[2], *out.shape[1:3], *cell, steps, PEF_DAMPING, PEF_SILENCE)
        self._kernels["pef_estimate"].with_room(blocks, BLOCK, 2 * pairs, *self._dense(traces, neighbours), out, *sizes)
        return out

    def pef_convolve(self, traces: Array, neighbours: Array, filters: Array, cell: tuple[int, int]) -> Array:
        out, (gathers, count, n) = self._empty(*traces.shape), traces.shape
        args = (*self._dense(traces, neighbours, filters), out, count, n, neighbours.shape[2], *filters.shape[1:3])
        self._kernels["pef_convolve"](gathers * count * blocks_for(n), BLOCK, *args, *cell)
        return out

    def _along_hyperbolas(self, kernel: str, traces: Array, shifts: Array, count: int) -> Array:
        gathers, inputs, n = traces.shape
        out = self._empty(gathers, count, n)
        self._kernels[kernel](
            gathers * count * blocks_for(n), BLOCK, *self._dense(traces, shifts), out, inputs, count, n
        )
        return out

    def hyperbola_sum(self, traces: Array, shifts: Array) -> Array:
        return self._along_hyperbolas("hyperbola_sum", traces, shifts, shifts.shape[1])

    def hyperbola_spread(self, traces: Array, shifts: Array) -> Array:
        return self._along_hyperbolas("hyperbola_spread", traces, shifts, shifts.shape[2])

    def autocorrelate(self, rows: Array, first: int, count: int) -> Array:
        out = self._empty(len(rows), count)
        args = (*self._dense(rows), out, rows.shape[1], first, count)
        self._kernels["autocorrelate"](len(rows) * blocks_for(count), BLOCK, *args)
        return out

    def levinson(self, columns: Array, sides: Array) -> Array:
        out, scratch = self._empty(*sides.shape), self._empty(*sides.shape)
        args = (*self._dense(columns, sides), out, scratch, *sides.shape, PIVOT_FLOOR)
        self._kernels["levinson"](blocks_for(len(out) * WARP), BLOCK, *args)
        return out

    def running_sum(self, values: Array) -> Array:
        out, rows = self._empty(*values.shape), values.size // values.shape[-1]
        self._kernels["running_sum"](blocks_for(rows * WARP), BLOCK, *self._dense(values), out, rows, values.shape[-1])
        return out

    def mute(self, values: Array, data: Array) -> Array:
        out, n = self._empty(*data.shape), data.shape[2]
        self._kernels["mute"](data.shape[0] * data.shape[1] * blocks_for(n), BLOCK, *self._dense(values, data), out, n)
        return out

    def ibm_decode(self, words: Array) -> Array:
        out = self._empty(*words.shape)
        self._kernels["ibm_decode"](blocks_for(out.size), BLOCK, *self._dense(words), out, out.size)
        return out

    def ibm_encode(self, samples: Array) -> Array:
        out = self.xp.empty(samples.shape, np.uint32)
        self._kernels["ibm_encode"](blocks_for(out.size), BLOCK, *self._dense(samples), out, out.size)
        return out
