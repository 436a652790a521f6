"""When the first reflection of each gather begins, and so when a multiple can arrive. On any back end."""

import numpy as np

from gpuime.backends import Array
from gpuime.backends.terms import Term, term
from gpuime.signal.batch import Batch, Geometry, Tables, single
from gpuime.signal.moveout import Moveout
from gpuime.signal.spectrum import Band

NEAR_TRACES = 3  # that are stacked
ONSET = 0.01  # of their greatest energy
FASTER = 1.25  # times the RMS velocity: no multiple outruns that, also along a head wave or under picks that are slow


class Onsets:
    def __init__(self, band: Band, moveout: Moveout | None, by_trace: bool, first_breaks: float) -> None:
        """With no `moveout` the traces are flat. `first_breaks` is the zero-offset time at which those end, s."""
        self.band, self.moveout, self.by_trace = band, moveout, by_trace
        self._periods = single(band.times / band.period)
        self._clear = single(band.times >= first_breaks)

    def tables(self, geometry: Geometry) -> Tables:
        """The nearest traces of each gather."""
        traces = geometry.traces[: geometry.count]
        distances = np.abs(traces["offsets"])
        nearest = np.where(traces["live"], distances, np.inf).argsort(axis=1, kind="stable")[:, :NEAR_TRACES]
        slowness = np.zeros((len(traces), self.band.samples), np.float32)
        if self.moveout:
            slowness = self.moveout.slowness(geometry.keys[: geometry.count])
        return {
            "onset rows": (nearest + traces.shape[1] * np.arange(len(traces))[:, None]).astype(np.int32)[:, None],
            "onset weights": single(np.take_along_axis(traces["live"], nearest, 1))[:, None],
            "onset shifts": single(np.take_along_axis(distances, nearest, 1) ** 2)[:, None],
            "onset slowness": slowness[:, None],
            "onset least slowness": np.minimum.accumulate(slowness, axis=1)[:, None] / np.float32(FASTER**2),
            "onset squares": single(distances[..., None] ** 2),
        }

    def __call__(self, batch: Batch) -> Array:
        """The zero-offset time in periods, as (count, 1, 1), or (count, traces, 1) on a stack."""
        backend, near = batch.backend, batch.data
        if not self.by_trace:
            tables = (batch.tables[f"onset {name}"] for name in ("rows", "weights", "shifts", "slowness"))
            near = backend.moveout_stack(near.reshape(-1, self.band.samples), *tables)
        energy = (term(near).energy() * backend.constant(self._clear)).on(backend)
        begun = energy >= ONSET * energy.max(axis=2, keepdims=True)
        return backend.xp.where(begun, backend.constant(self._periods), 1e9).min(axis=2, keepdims=True)

    def after(self, batch: Batch, trips: int) -> Term:
        """(count, traces, samples): 1 where an event can be that has made so many `trips` to the first reflector.

        It is 0 until two periods before  t^2 = (trips t0)^2 + x^2 / v^2,  and 1 from a period before: the onset t0 is
        late by the wavelet's delay, which a multiple has only once.
        """
        backend, per_period = batch.backend, self.band.dt / self.band.period
        apex = backend.xp.maximum(trips * self(batch) - 1, 0)
        moveout = term(batch.tables["onset squares"]) * batch.tables["onset least slowness"] * per_period**2
        return (term(backend.constant(self._periods)) + 1 - (moveout + apex * apex).root()).clip(0, 1)
