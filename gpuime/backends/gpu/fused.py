"""How each fused pass maps onto its kernels.

A block for each gather would leave most of a large card idle. So a pass is a few kernels with a block for each trace,
and only a few numbers for each trace go from one to the next.
"""

from functools import cache
from typing import Any

import numpy as np

from gpuime.backends import interpolator
from gpuime.backends.base import Array, Coding, cell_counts
from gpuime.backends.gpu.launch import BLOCK, WARP, Kernel, blocks_for, sources
from gpuime.backends.gpu.transfers import DeviceBackend
from gpuime.backends.rules import Banded, ScreenRule, StaticsRule, WindowRule
from gpuime.backends.steps.polarity import PARTNERS
from gpuime.backends.terms import term

ROWS = 4  # as in rates.cu
RUN = 8  # as in polarity.cu
LEAST_SLICE = (
    4  # samples of a window's cell for each thread: with fewer, adding up their sums takes longer than they do
)


@cache
def _same_rate(samples: int) -> Banded:
    return Banded(np.arange(samples, dtype=np.int32).repeat(2).reshape(-1, 2), np.ones((1, samples), np.float32))


class FusedPasses(DeviceBackend):
    def __init__(self, cupy: Any, cupyx: Any, fft: Any) -> None:
        super().__init__(cupy, cupyx, fft)
        self._kernels = {name: Kernel(cupy, name, source) for name, source in sources().items()}

    def _dense(self, *arrays: Array) -> list[Array]:
        def dense(array: Array) -> Array:
            if array.flags.c_contiguous:
                return array
            ours = array.dtype == np.float32 and array.size and array.ndim < 4
            return term(array).on(self) if ours else self.xp.ascontiguousarray(array)

        return list(map(dense, arrays))

    def _empty(self, *shape: int) -> Array:
        return self.xp.empty(shape, np.float32)

    @property
    def _interpolator(self) -> Array:
        return self.constant(interpolator.table())

    def _to_the_rate(self, kernel: str, count: int, rate: Banded, *args: Any) -> Array:
        (taps, outputs), firsts = rate.weights.shape, rate.places[:, 0]
        out, lasts = self._empty(count, outputs), np.append(firsts[BLOCK - 1 : -1 : BLOCK], firsts[-1])
        span, blocks = int((lasts - firsts[::BLOCK]).max()) + taps + 1, blocks_for(count, ROWS) * blocks_for(outputs)
        matrix = (self.constant(rate.places), self.constant(rate.weights), outputs, taps)
        self._kernels[kernel].with_room(blocks, BLOCK, ROWS * span, *args, out, count, *matrix)
        return out

    def banded(self, rows: Array, rate: Banded) -> Array:
        return self._to_the_rate("banded", len(rows), rate, *self._dense(rows), rows.shape[1])

    def unpack(
        self, words: Array, coding: Coding, places: Array, factors: Array, samples: int, rate: Banded | None = None
    ) -> Array:
        arrays, sizes = self._dense(words, places, factors), (words.shape[1], *coding, samples)
        if rate:
            return self._to_the_rate("unpack_banded", len(places), rate, *arrays, *sizes)
        out = self._empty(len(places), samples)
        self._kernels["unpack"](len(out) * blocks_for(samples), BLOCK, *arrays, out, *sizes)
        return out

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
        (count, n), rate = multiples.shape, rate or _same_rate(multiples.shape[1])
        parts = self._empty(count, blocks_for(len(rate.places)) * BLOCK // WARP, 3)
        recorded = (*self._dense(words, places, factors), words.shape[1], *coding)
        rows = self._to_the_rate("restore", count, rate, *self._dense(multiples, screened, faults), n, *recorded, parts)
        return rows, parts.sum(axis=1)

    def screen(
        self, traces: Array, order: Array, counts: Array, distances: Array, slowness: Array, rule: ScreenRule
    ) -> tuple[Array, Array]:
        traces, order, counts, distances, slowness = self._dense(traces, order, counts, distances, slowness)
        (gathers, fold, n), low, kernels = traces.shape, rule.low_cut, self._kernels
        rows, periods = gathers * fold, blocks_for(n, rule.cell)
        cells, faults = self._empty(rows, 2 * periods + 2), self.xp.empty((gathers, fold), np.int32)
        matrices = map(self.constant, (*low.coarse, low.tapered, low.cosines, low.cut))
        sizes = (n, len(low.tapered), len(low.coarse.weights), len(low.cut), low.under, rule.cell)
        kernels["screen_traces"].with_room(rows, BLOCK, n, traces, *matrices, cells, faults, *sizes)
        args = (cells, order, counts, distances, faults, rows, fold, periods, rule.seconds)
        kernels["screen_neighbours"](blocks_for(rows * WARP), BLOCK, *args)

        tables = (traces, faults, order, counts, distances, slowness, self._interpolator)
        products, held = self._empty(gathers, PARTNERS + 1, fold), PARTNERS + 1 + bool(rule.fan.before)
        blocks = gathers * blocks_for(fold, RUN)
        kernels["polarity_products"].with_room(blocks, BLOCK, held * n, *tables, products, fold, n, *rule.fan)
        kernels["polarity_votes"].with_room(gathers, BLOCK, 3 * fold, products, order, counts, faults, fold)
        kernels["screen_mend"].with_room(rows, BLOCK, n, *tables, fold, n)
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
        traces, order, counts, distances, slowness, times = self._dense(
            traces, order, counts, distances, slowness, times
        )
        (gathers, fold, n), kernels = traces.shape, self._kernels
        following, misfits, steps, out = (self._empty(gathers, fold, length) for length in (n, n, 2, 2))
        args = (traces, order, counts, distances, slowness, self._interpolator, following, misfits, fold, n, rule.flat)
        kernels["statics_misfits"].with_room(order.size, BLOCK, n, *args)
        sums = (traces, order, counts, following, misfits, times, steps, fold, n, rule.half)
        kernels["statics_steps"].with_room(order.size, BLOCK, n, *sums)
        kernels["statics_line"].with_room(
            gathers, BLOCK, 4 * fold, steps, order, counts, distances, out, fold, rule.smooth
        )
        return out

    def apply_statics(self, traces: Array, statics: Array, sign: float, half: int) -> Array:
        out, (gathers, fold, n) = self._empty(*traces.shape), traces.shape
        self._kernels["apply_statics"](gathers * fold, BLOCK, *self._dense(traces, statics), out, n, sign, half)
        return out

    def carry(
        self, grids: Array, cells: Array, places: Array, gains: Array, changes: Array = None, steps: Array = None
    ) -> Array:
        (_, nodes, n), axes = grids.shape, 0 if steps is None else steps.shape[1]
        out, moves = self._empty(*places.shape, n), (changes, steps) if axes else (gains, gains)
        args = (
            *self._dense(grids, cells, places, gains, *moves),
            self._interpolator,
            out,
            places.shape[1],
            nodes,
            n,
            axes,
        )
        self._kernels["carry"].with_room(places.size, BLOCK, n * (axes > 0), *args)
        return out

    def window_filters(self, model: Array, data: Array, usable: Array, floor: Array, rule: WindowRule) -> Array:
        (gathers, fold, n), (across, down), taps = data.shape, cell_counts(data.shape, rule.cell), rule.taps
        sums = self._empty(gathers, across, (taps + 1) * (taps + 2) // 2, down)
        slices = min(1 << max((rule.cell[0] * rule.cell[1] // LEAST_SLICE).bit_length() - 1, 0), WARP)
        arrays = (*self._dense(model, data, floor if usable is None else usable, floor), sums)
        sizes = (gathers, fold, n, *rule.cell, across, down, taps, rule.step, rule.half, usable is not None, slices)
        self._kernels["window_sums"](blocks_for(gathers * across * down * slices), BLOCK, *arrays, *sizes)
        out = self._empty(gathers, across + 1, down, taps)
        args = (sums, self.constant(rule.damping), out, out.size // taps, across, down, taps, rule.outlier)
        self._kernels["window_filters"](blocks_for(out.size // taps), BLOCK, *args)
        return out
