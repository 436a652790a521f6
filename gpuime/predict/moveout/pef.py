"""Prediction-error filtering of randomised offsets. Shuffling keeps a flat event, and makes noise of a curved one:

    minimise  sum of (d(o, x, t) - sum over a, b of f(a, b) d(o + a, x + b, t))^2

over the orders o and the shuffled offsets x of each subcube. What the filter cannot predict is removed.

Source: Sun (1997). See docs/references.md.
"""

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.terms import Term, term
from gpuime.predict.moveout.flattened import LEAST_FOLD, CurvedPlan, less_the_stack, stack_of
from gpuime.predict.survey import Survey
from gpuime.recipe.predictors import PefParameters
from gpuime.signal.batch import Batch, Geometry, Tables
from gpuime.signal.envelopes import ENVELOPE_PERIODS, Boxcar

# Steps across orders and along the shuffled offsets. There are no time lags, so only flat events are predicted.
STENCIL = np.array([(order, place) for order in (-1, 0, 1) for place in range(-3, 4) if order or place])
FITS = 5  # reweighted fits of the AVO trend
BAND = 32  # traces between the centres of subcubes
FLAT_FITS = 2  # the first have no gradient: it would bend toward a multiple, which is flat at near offsets
GRADIENT_DAMPING = 1e-3  # of the squared range of x^2, for times at which few offsets are live
LEAST_MISFIT = 0.1  # of the typical one: a closer sample gets no more weight
MEAN_NOISE, GRADIENT_NOISE = 0.3, 0.6  # of the scatter: what multiples put into each


class PefPlan(CurvedPlan):
    """What the filters cannot predict of the shuffled traces is the multiples."""

    def __init__(self, parameters: PefParameters, survey: Survey) -> None:
        super().__init__(parameters, survey)
        band, self.parameters, self.removes = self.band, parameters, not parameters.flatten_avo
        self.cell = BAND, min(band.count(parameters.window / 2), band.samples)
        self.envelope, self.over_a_cell = Boxcar(band.count(ENVELOPE_PERIODS * band.period)), Boxcar(self.cell[1])
        self._across = ((np.arange(parameters.orders)[:, None] + STENCIL[:, 0]) % parameters.orders).astype(np.int32)
        self._along = STENCIL[:, 1].astype(np.int32)
        self.chosen["window (s)"] = round(2 * self.cell[1] * band.dt, 4)

    def tables(self, geometry: Geometry) -> Tables:
        """Each gather's live traces in each order, and the place of each trace in it."""
        parameters, shape = self.parameters, (geometry.count, self.parameters.orders, geometry.traces.shape[1])
        cubes, places = np.zeros((2, *shape), np.int32)
        for cube, place, traces, key in zip(cubes, places, geometry.traces, geometry.keys, strict=False):
            live = np.flatnonzero(traces["live"])
            live = live[np.argsort(np.abs(traces["offsets"][live]), kind="stable")]
            ranks, seeds = np.arange(len(live)), [int(key[name]) % 2**32 for name in ("cdp", "inline", "crossline")]
            moves = np.random.default_rng([parameters.seed, *seeds]).uniform(
                0, parameters.span or 1e9, (parameters.orders, len(live))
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
        if self.parameters.flatten_avo:  # mutes are filled with the stack
            filled = less_the_stack(backend, flat, weights) + stack_of(backend, flat, weights)
            left = filled * term(term(weights).along(backend)).nonzero()
            shuffled = left.on(backend)
        else:
            trend, trust = self._trend(backend, flat, weights, (batch.tables["distances"] / self.farthest) ** 2)
            left = (flat - trend) * weights
            shuffled = (left * term(trust).at_most(1)).on(backend)
        filters = backend.pef_estimate(shuffled, neighbours, self.cell, self.parameters.steps)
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
