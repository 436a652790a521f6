"""When the first reflection of each gather begins, and so when a multiple can arrive. On any back end."""

import numpy as np

from gpuime.backends import Array
from gpuime.backends.terms import Term, Value, term
from gpuime.core.picks import Horizons
from gpuime.signal.batch import Batch, Geometry, Tables, keys_of, ramp, single
from gpuime.signal.moveout import Moveout
from gpuime.signal.regularise import OffsetGrid
from gpuime.signal.spectrum import Band

NEAR_TRACES = 3  # that are stacked
ONSET = 0.01  # of their greatest energy: an event with a tenth of the amplitude
STRONG = ONSET**0.5  # the product of two weaker events is weaker than that of one at ONSET with the strongest
FAINTEST = 0.03  # of the greatest energy: where the horizon is far off, noise must not pass for the first reflection
PEAK_DELAY = 0.5  # periods from the onset of a reflection to its peak, which is what a horizon gives
FASTER = 1.25  # times the RMS velocity: no multiple outruns that, also along a head wave or under picks that are slow


class Onsets:
    """Each gather's own onset is sought near the survey's horizon, so it follows swell and the relief between picks."""

    def __init__(
        self,
        band: Band,
        moveout: Moveout | None,
        by_trace: bool,
        first_breaks: float,
        horizon: Horizons | None = None,
        leeway: float = 1.0,
    ) -> None:
        """With no `moveout` the traces are flat. `first_breaks` is the zero-offset time at which those end, s.

        An onset may come earlier than the `horizon` by the share `leeway` of its time.
        """
        self.band, self.moveout, self.by_trace, self.first_breaks = band, moveout, by_trace, first_breaks
        self.horizon, self.leeway = horizon, leeway
        self._periods = single(band.times / band.period)
        clear = ramp((band.times - first_breaks) / band.period + (not first_breaks)) ** 2
        self._early = single(clear / (self._periods + 1))  # so that a time gain hides no sea floor

    def tables(self, geometry: Geometry) -> Tables:
        """The nearest traces of each gather."""
        traces = geometry.traces[: geometry.count]
        distances = np.abs(traces["offsets"])
        nearest = np.where(traces["live"], distances, np.inf).argsort(axis=1, kind="stable")[:, :NEAR_TRACES]
        slowness = np.zeros((len(traces), self.band.samples), np.float32)
        if self.moveout:
            slowness = self.moveout.slowness(geometry.keys[: geometry.count])
        keys = keys_of(geometry, self.by_trace)
        guide = self.horizon.at(keys) if self.horizon else np.full((*keys.shape, 1), self.band.duration)
        return {
            "onset guide": single(np.maximum(guide / self.band.period - PEAK_DELAY, 0)),
            "onset rows": (nearest + traces.shape[1] * np.arange(len(traces))[:, None]).astype(np.int32)[:, None],
            "onset weights": single(np.take_along_axis(traces["live"], nearest, 1))[:, None],
            "onset shifts": single(np.take_along_axis(distances, nearest, 1) ** 2)[:, None],
            "onset slowness": slowness[:, None],
            "onset least slowness": np.minimum.accumulate(slowness, axis=1)[:, None],
            "onset distances": single(distances[..., None]),
        }

    def __call__(self, batch: Batch) -> Array:
        """The zero-offset time in periods, as (count, 1, 1), or (count, traces, 1) on a stack."""
        return self._generators(batch)[0]

    def reflections(self, batch: Batch, grid: OffsetGrid | None = None) -> Term:
        """(count, traces or nodes of a grid, samples): 1 from the first strong reflection, and 0 above it."""
        if grid is None:
            moveout = term(batch.tables["onset distances"]).energy() * batch.tables["onset least slowness"]
        else:
            moveout = term(batch.backend.constant(grid.offsets)[:, None]).energy() * grid.slowness(batch)
        return self._below(batch, self._generators(batch)[1], moveout)

    def multiples(self, batch: Batch, bounces: str, early: float = 1.0) -> Term:
        """(count, traces, samples): 1 where a multiple can arrive, and 0 before.

        Of the two bounces of a "surface" multiple that matters, one is at or under the first strong reflection. Any
        other multiple comes after the first reflection. Over dips, multiples are `early` by some factor.
        """
        first, strong = self._generators(batch)
        moveout = term(batch.tables["onset distances"]).energy() * batch.tables["onset least slowness"] / FASTER**2
        return self._below(batch, early * (first + strong if bounces == "surface" else first), moveout)

    def _generators(self, batch: Batch) -> tuple[Array, Array]:
        """The onsets of the first reflection and of the first strong one. The slope ignores a bias and swell."""
        backend, near, guide = batch.backend, self._near(batch), batch.tables["onset guide"]
        periods = term(backend.constant(self._periods))
        energy = (term(near[..., 1:]) - near[..., :-1]).energy() * backend.constant(self._early)[1:]
        energy = energy.on(backend, near.shape[2])

        def greatest_between(start: Value, end: Value) -> Array:
            within = (periods - start + 1).clip(0, 1) * (end - periods + 1).clip(0, 1)
            return (within * energy).on(backend).max(axis=2, keepdims=True)

        # Where a gather has an event at the horizon, with a silence above it, all that comes earlier is noise.
        silence, event = greatest_between(guide - 6, guide - 3), greatest_between(guide - 1, guide + 2)
        earliest = backend.xp.where(silence < ONSET * event, guide - 3, (1 - self.leeway) * guide - 1)
        energy = ((periods - earliest + 1).clip(0, 1) * energy).on(backend)
        greatest = energy.max(axis=2, keepdims=True)
        strong = self._first(batch, energy, STRONG * greatest)
        if not self.leeway:
            return guide, backend.xp.maximum(strong, guide)
        # A soft sea floor can be far weaker than what lies under it. So it is held against what lies near the horizon.
        reference = backend.xp.maximum(greatest_between(0, (1 + self.leeway) * guide + 2), FAINTEST * greatest)
        return self._first(batch, energy, ONSET * reference), strong

    def _below(self, batch: Batch, periods: Array, moveout: Term) -> Term:
        """It reaches 1 a period before  t^2 = t0^2 + moveout,  since an onset is late by the wavelet's delay.

        The moveout, x^2 / v^2, is in samples squared.
        """
        backend, apex = batch.backend, batch.backend.xp.maximum(periods - 1, 0)
        arrivals = (moveout * (self.band.dt / self.band.period) ** 2 + apex * apex).root()
        return (term(backend.constant(self._periods)) + 1 - arrivals).clip(0, 1)

    def _near(self, batch: Batch) -> Array:
        if self.by_trace:
            return batch.data
        tables = (batch.tables[f"onset {name}"] for name in ("rows", "weights", "shifts", "slowness"))
        return batch.backend.moveout_stack(batch.data.reshape(-1, self.band.samples), *tables)

    def _first(self, batch: Batch, energy: Array, least: Array) -> Array:
        periods = batch.backend.constant(self._periods)
        return batch.backend.xp.where(energy >= least, periods, 1e9).min(axis=2, keepdims=True)
