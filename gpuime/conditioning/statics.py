"""Residual statics and trace scalars, measured anew in each gather. `backends/steps/statics.py` has the method."""

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.rules import StaticsRule
from gpuime.backends.steps.carrying import SINC_REACH
from gpuime.backends.terms import term
from gpuime.signal.batch import Batch, Geometry, Tables, single
from gpuime.signal.moveout import Moveout

# The standard deviation of the window in which a straight line is no static, in metres and within so many traces. At 25
# to 50 m between traces, from 2.5 to 6 of them the error on land falls from 0.47 to 0.32 of the statics; at sea it
# rises from 0.5 to 1.
SMOOTH, SMOOTH_TRACES = 100.0, (3.5, 9.0)
LONGEST_SHIFT = 0.45  # periods: more cannot be told from a cycle skip
LARGEST_LOG_SCALAR = 1.5  # a factor of 4.5: the screen takes a louder trace for noise
_DELAYS = np.array([1, 0], np.float32)


class Statics:
    """A trace's delay in samples and its log amplitude are held as (G, X, 2)."""

    def __init__(
        self, moveout: Moveout, flat: bool, spacing: float, rounds: int = 1, shares: tuple[float, float] = (1, 1)
    ) -> None:
        """`flat` gathers are NMO-corrected already. `spacing` is the usual step in offset, m.

        A second round mends what the first misjudges of large shifts. `shares` are those of the measured delays and log
        scalars that are real, and not noise.
        """
        band, smooth = moveout.band, float(np.clip(SMOOTH / max(spacing, 1), *SMOOTH_TRACES))
        self.moveout, self._rule, self._rounds = moveout, StaticsRule(band.count(band.period), smooth, flat), rounds
        longest = LONGEST_SHIFT * band.period / band.dt
        self._half, self._all_times = int(longest) + SINC_REACH, np.ones(band.samples, np.float32)
        self._shares, self._largest = single(np.array(shares)), single(np.array([longest, LARGEST_LOG_SCALAR]))

    def tables(self, geometry: Geometry) -> Tables:
        """The order of the traces in offset, and the moveout."""
        live, distances = geometry.traces["live"], np.abs(geometry.traces["offsets"])
        return self.moveout.tables(geometry) | {
            "by distance": np.where(live, distances, np.inf).argsort(axis=1, kind="stable").astype(np.int32),
            "live traces": live.sum(axis=1, dtype=np.int32),
            "absolute offsets": single(distances),
        }

    def measure(self, batch: Batch, times: Array = None) -> Array:
        """Of every loaded trace. `times` weights time."""
        backend, tables = batch.backend, batch.tables
        times = backend.constant(self._all_times) if times is None else times

        def of(traces: Array) -> Array:
            order, counts, distances = tables["by distance"], tables["live traces"], tables["absolute offsets"]
            return backend.measure_statics(traces, order, counts, distances, tables["slowness"], times, self._rule)

        statics = of(batch.loaded)
        for _ in range(self._rounds - 1):
            more = of(self.applied(backend, batch.loaded, statics, -1))
            statics = (term(more) * backend.constant(_DELAYS) + statics).on(backend)
        largest = term(backend.constant(self._largest))
        return (term(statics) * backend.constant(self._shares)).clip(0 - largest, largest).on(backend)

    def applied(self, backend: Backend, traces: Array, statics: Array, sign: float) -> Array:
        """Traces (G, X, T) with the statics put on, or with a `sign` of -1 taken off."""
        return backend.apply_statics(traces, statics, float(sign), self._half)
