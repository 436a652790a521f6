"""Multiples by their residual moveout: the parabolic Radon transform, or the velocity stack.

    d(x, omega) = sum over q of m(q, omega) exp(-i omega q x^2 / X^2),

with X the farthest offset. The part of the model whose moveout q lies above the cut is removed.

Source: Sun (1997) for the velocity stack, and PyLops as a check. See docs/references.md.
"""

import numpy as np

from gpuime.backends import Array
from gpuime.backends.terms import Term, term
from gpuime.core.errors import require
from gpuime.predict.moveout.flattened import CurvedPlan, FlatPlan, less_the_stack
from gpuime.predict.survey import Survey
from gpuime.recipe.predictors import RadonParameters
from gpuime.signal import radon
from gpuime.signal.batch import Batch, Geometry, Tables, ramp, single
from gpuime.signal.envelopes import ENVELOPE_PERIODS, Boxcar, total
from gpuime.signal.spectrum import hats
from gpuime.subtraction.weights import recorded

MOST_MOVEOUTS = 1000  # at the highest frequency: more means milliseconds for seconds
SLOWNESSES = (8, 200)  # the least and the most of a velocity stack


def radon_plan(parameters: RadonParameters, survey: Survey) -> FlatPlan:
    """The parabolic Radon transform, or the velocity stack."""
    return (_HyperbolicPlan if parameters.squared_slownesses else ParabolicPlan)(parameters, survey)


class _RadonPlan(FlatPlan):
    def __init__(self, parameters: RadonParameters, survey: Survey) -> None:
        super().__init__(parameters, survey)
        self.parameters, band = parameters, self.band
        (self.least, self.most), self.cut = parameters.moveout, parameters.cut
        require(
            (self.most - self.least) * band.high < MOST_MOVEOUTS and max(self.most, -self.least) < 4 * band.duration,
            f"A moveout of {self.least:g} to {self.most:g} s is too wide for this data. Give it in seconds.",
        )
        self.chosen |= {"moveout (s)": f"{self.least:.3f} to {self.most:.3f}", "cut (s)": round(self.cut, 4)}
        times, self.cuts = (parameters.cuts[::2], parameters.cuts[1::2]) if parameters.cuts else ((0.0,), (self.cut,))
        self.shares = single(hats(band.times, np.array(times)))  # of each cut, against zero-offset time
        if parameters.cuts:
            self.chosen["cut (s)"] = ", ".join(
                f"{cut:g} at {time:g} s" for time, cut in zip(times, self.cuts, strict=True)
            )


class ParabolicPlan(_RadonPlan, CurvedPlan):
    """By least squares at each frequency, or with a sparse model. The results of several cuts are blended in time."""

    def __init__(self, parameters: RadonParameters, survey: Survey) -> None:
        super().__init__(parameters, survey)
        band = self.band
        sampling = (band.dt, band.samples, band.high, self.farthest)
        self.axes = [radon.Parabolas(*sampling, self.least, cut, self.most, parameters.damping) for cut in self.cuts]
        self.envelope = Boxcar(band.count(ENVELOPE_PERIODS * band.period))
        sparse_rows = len(self.axes[0].moveouts(band.high)[0]) if parameters.sparse else 0
        self.working_floats = (6 * survey.fold + 10 * sparse_rows) * self.axes[0].size
        self.least_squares = [radon.LeastSquares(axes) for axes in self.axes]

    def tables(self, geometry: Geometry) -> Tables:
        traces = geometry.traces[: geometry.count]
        squares = np.where(traces["live"], (traces["offsets"] / self.farthest) ** 2, -1)
        return super().tables(geometry) | {"squares": single(squares)}

    def curved(self, batch: Batch, flat: Array, weights: Array) -> Array:
        backend, left = batch.backend, less_the_stack(batch.backend, flat, weights)

        def above_the_cut(number: int) -> Term:
            if self.parameters.sparse:
                return term(self._sparse(batch, self.axes[number], left.on(backend)))
            return term(self.least_squares[number](backend, left, batch.tables["squares"]))

        multiples = above_the_cut(0)
        for number in range(1, len(self.cuts)):  # each cut takes over from the last
            blend = term(backend.constant(self.shares)[number:].sum(axis=0))
            multiples = term((multiples * (1 - blend) + above_the_cut(number) * blend).on(backend))
        return (multiples * weights).on(backend)

    def _sparse(self, batch: Batch, axes: radon.Parabolas, left: Array) -> Array:
        """Gathers that have the same offsets share their operators."""
        backend, alike = batch.backend, dict[bytes, list[int]]()
        for g, traces in enumerate(batch.geometry.traces[: batch.count]):
            offsets = np.where(traces["live"], np.abs(traces["offsets"]), np.nan)
            alike.setdefault(offsets[: np.flatnonzero(traces["live"]).max(initial=0) + 1].tobytes(), []).append(g)
        for geometry, members in alike.items():
            offsets = np.frombuffer(geometry)
            group = backend.xp.stack([left[g, : len(offsets)] for g in members])
            group = radon.sparse(backend, axes, offsets, group, self.parameters.iterations, self.envelope)
            for place, g in enumerate(members):
                left[g, : len(offsets)] = group[place]
        return left


class _HyperbolicPlan(_RadonPlan):
    """Least squares by conjugate gradients. Every time has the same slownesses; which are multiples varies."""

    def __init__(self, parameters: RadonParameters, survey: Survey) -> None:
        super().__init__(parameters, survey)
        assert parameters.squared_slownesses
        band, (low, high) = self.band, parameters.squared_slownesses
        middle = band.duration / 3
        spread = np.sqrt(middle**2 + self.farthest**2 * high) - np.sqrt(max(middle**2 + self.farthest**2 * low, 0))
        self.slownesses = np.linspace(low, high, int(np.clip(spread * band.high, *SLOWNESSES)))
        self.far_times = single(np.sqrt(np.maximum(band.times**2 + self.slownesses[:, None] * self.farthest**2, 0)))
        self.working_floats += 8 * self.far_times.size
        self.chosen["slownesses"] = len(self.slownesses)

    def tables(self, geometry: Geometry) -> Tables:
        squares = (geometry.traces["offsets"][: geometry.count, None] / self.band.dt) ** 2
        boundary = self.primary_arrivals(geometry.keys[: geometry.count]) + np.array(self.cuts) @ self.shares
        return super().tables(geometry) | {
            "shifts": single(self.slownesses[:, None] * squares),
            "boundary": single(boundary[:, None]),
        }

    def predict(self, batch: Batch) -> Array:
        backend, shifts = batch.backend, batch.tables["shifts"]
        live, residual = recorded(batch.data), batch.data.copy()

        def energy(values: Array) -> Array:
            return total(backend, term(values).energy()) + 1e-30

        model = direction = last_size = 0.0
        for step in range(self.parameters.iterations):
            gradient = backend.hyperbola_sum(residual, shifts)
            size = energy(gradient)
            direction = gradient + (size / last_size * direction if step else 0)
            change = backend.hyperbola_spread(direction, shifts) * live
            length = size / energy(change)
            model, residual, last_size = model + length * direction, residual - length * change, size
        slower = (backend.constant(self.far_times) - batch.tables["boundary"]) * (2 / self.band.period) + 0.5
        removed = model * ramp(slower, backend.xp) * self._started(batch)
        removed *= self.where_flat(batch, *self.flatten(batch))
        return self.outside_mutes(batch, backend.hyperbola_spread(removed, shifts))
