"""Prediction-error filtering of randomised offsets. Shuffling keeps a flat event, and makes noise of a curved one:

    minimise  sum of (d(o, x, t) - sum over a, b of f(a, b) d(o + a, x + b, t))^2

over the orders o and the shuffled offsets x of each subcube. What the filter cannot predict is removed.

Source: the report of 1997 on prediction-error filters of randomised offsets. See docs/references.md.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.base import PEF_TAPS
from gpuime.backends.terms import Term, term
from gpuime.core.options import option
from gpuime.methods.base import Method, Plan
from gpuime.methods.moveout.flattened import START_HELP, STRETCH_HELP, CurvedPlan, less_the_stack, stack_of
from gpuime.signal.batch import Batch, Geometry, Tables
from gpuime.signal.envelopes import ENVELOPE_PERIODS, Boxcar
from gpuime.signal.rate import CYCLES
from gpuime.survey.sample import Survey

# Steps across orders and along the shuffled offsets. There are no time lags, so only flat events are predicted.
STENCIL = np.array([(order, place) for order in (-1, 0, 1) for place in range(-3, 4) if order or place])
FITS = 5  # reweighted fits of the AVO trend
BAND = 32  # traces between the centres of subcubes
FLAT_FITS = 2  # the first have no gradient: it would bend toward a multiple, which is flat at near offsets
GRADIENT_DAMPING = 1e-3  # of the squared range of x^2, for times at which few offsets are live
LEAST_MISFIT = 0.1  # of the typical one: a closer sample gets no more weight
MEAN_NOISE, GRADIENT_NOISE = 0.3, 0.6  # of the scatter: what multiples put into each
LEAST_FOLD = 4  # live traces: with so few, flat cannot be told from curved, and from twice as many it can


@dataclass(frozen=True, kw_only=True)
class Pef(Method):
    """Whatever is not flat after NMO, random noise included. Good at near offsets, where Radon is weak."""

    name: ClassVar[str] = "pef"
    _cycles: ClassVar[float] = CYCLES
    orders: int = option(12, "Random orders of the offsets in the ensemble.", least=3, most=200)
    window: float | None = option(None, "Length of a subcube, s. Default: two periods.")
    span: int | None = option(None, "Shuffle only within ranges of this many traces. Default: all.", least=8)
    steps: int = option(1, f"Solver steps a subcube, from its neighbour's filter. {PEF_TAPS} solves in full.", most=100)
    flatten_avo: bool = option(False, "Leave the AVO trend in the shuffled traces, as published. It is then lost.")
    stretch: float = option(1.6, STRETCH_HELP, least=1.01)
    start: float | None = option(None, START_HELP, least=0)
    seed: int = option(0, "Seeds the orders, together with each gather's key.", least=0)

    def _plan(self, survey: Survey) -> Plan:
        return _Plan(self, survey)


class _Plan(CurvedPlan):
    def __init__(self, method: Pef, survey: Survey) -> None:
        super().__init__(survey, method.name, method.stretch, method.start)
        band, self.method = self.band, method
        self.cell = BAND, min(band.count((method.window or 2 * band.period) / 2), band.samples)
        self.envelope, self.over_a_cell = Boxcar(band.count(ENVELOPE_PERIODS * band.period)), Boxcar(self.cell[1])
        self._across = ((np.arange(method.orders)[:, None] + STENCIL[:, 0]) % method.orders).astype(np.int32)
        self._along = STENCIL[:, 1].astype(np.int32)
        self.chosen["window (s)"] = round(2 * self.cell[1] * band.dt, 4)
        self.measure_the_leak(survey)

    def tables(self, geometry: Geometry) -> Tables:
        """Each gather's live traces in each order, and the place of each trace in it."""
        method, shape = self.method, (geometry.count, self.method.orders, geometry.traces.shape[1])
        cubes, places = np.zeros((2, *shape), np.int32)
        for cube, place, traces, key in zip(cubes, places, geometry.traces, geometry.keys, strict=False):
            live = np.flatnonzero(traces["live"])
            live = live[np.argsort(np.abs(traces["offsets"][live]), kind="stable")]
            ranks, seeds = np.arange(len(live)), [int(key[name]) % 2**32 for name in ("cdp", "inline", "crossline")]
            moves = np.random.default_rng([method.seed, *seeds]).uniform(
                0, method.span or 1e9, (method.orders, len(live))
            )
            cube[:, : len(live)] = live[np.argsort(ranks + moves)]
            np.put_along_axis(place, cube[:, : len(live)], ranks, axis=1)
        live = geometry.traces["live"][: geometry.count]
        return super().tables(geometry) | {"cubes": cubes, "places": places.swapaxes(1, 2).copy(), "live": live}

    def _neighbours(self, batch: Batch) -> Array:
        """(count, fold, orders, taps): the traces under the stencil, which is mirrored at both ends of an order."""
        backend, xp, tables = batch.backend, batch.backend.xp, batch.tables
        count, orders, fold = tables["cubes"].shape
        last = xp.maximum(tables["live"].sum(axis=1).astype(np.int32) - 1, 0).reshape(count, 1, 1, 1)
        places = xp.abs(tables["places"][..., None] + backend.constant(self._along))
        places = xp.abs(xp.minimum(places, 2 * last - places)) % (last + 1)
        cubes = xp.arange(count, dtype=np.int32).reshape(count, 1, 1, 1) * orders + backend.constant(self._across)
        around = tables["cubes"].ravel()[cubes * fold + places]
        itself = around == xp.arange(fold, dtype=np.int32).reshape(fold, 1, 1)
        return xp.where(itself | ~tables["live"][..., None, None], np.int32(-1), around)

    def curved(self, batch: Batch, flat: Array, weights: Array) -> Array:
        backend, neighbours = batch.backend, self._neighbours(batch)
        if self.method.flatten_avo:  # mutes are filled with the stack
            filled = less_the_stack(backend, flat, weights) + stack_of(backend, flat, weights)
            left = filled * term(term(weights).along(backend)).nonzero()
            shuffled = left.on(backend)
        else:
            trend, trust = self._trend(backend, flat, weights, (batch.tables["distances"] / self.farthest) ** 2)
            left = (flat - trend) * weights
            shuffled = (left * term(trust).at_most(1)).on(backend)
        filters = backend.pef_estimate(shuffled, neighbours, self.cell, self.method.steps)
        unpredicted = left - backend.pef_convolve(shuffled, neighbours, filters, self.cell)
        enough = backend.xp.clip(term(weights).across(backend) / LEAST_FOLD - 1, 0, 1)
        return (unpredicted * term(weights).nonzero() * enough).on(backend)

    def _trend(self, backend: Backend, flat: Array, weights: Array, squares: Array) -> tuple[Term, Array]:
        """The AVO trend a + b x^2 at each time, fitted robustly: a multiple crosses only some of the offsets.

        Also returns each sample's weight in the fit: below 1 where it strays further than is typical.
        """
        xp = backend.xp
        powers = xp.concatenate([xp.ones_like(squares), squares, squares * squares], axis=2).swapaxes(1, 2)
        trust = weights
        for fit in range(FITS):
            moments, sums = powers @ trust, powers[:, :2] @ (term(trust) * flat).on(backend)
            total = moments[:, :1] + 1e-12
            centre, mean = moments[:, 1:2] / total, sums[:, :1] / total
            spread = xp.maximum(moments[:, 2:] - centre * moments[:, 1:2], 0) + GRADIENT_DAMPING * total
            gradient = xp.zeros_like(mean) if fit < FLAT_FITS else (sums[:, 1:] - centre * sums[:, :1]) / spread
            trend = (mean - gradient * centre) + term(gradient) * squares
            misfit = term(self.envelope(backend, (flat - trend).energy() * weights))
            typical = (misfit * trust).across(backend) / total
            if fit + 1 < FITS:
                trust = (weights / (misfit * (1 / (typical + 1e-20)) + LEAST_MISFIT)).on(backend)
        # Wiener's factor keeps each part as far as it stands out from the scatter about the trend.
        scatter = self.over_a_cell(backend, typical) + 1e-20
        mean_energy = self.over_a_cell(backend, mean**2)
        gradient_energy = self.over_a_cell(backend, gradient**2 * spread / total)
        mean = mean * mean_energy / (mean_energy + MEAN_NOISE * scatter)
        gradient = gradient * gradient_energy / (gradient_energy + GRADIENT_NOISE * scatter)
        return (mean - gradient * centre) + term(gradient) * squares, trust
