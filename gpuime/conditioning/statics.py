"""Residual statics and trace scalars: how each trace differs from those at neighbouring offsets.

The next trace is moved to a trace's own offset, which stretches nothing, so the sea floor counts at any angle. With m
their mean, their difference gives the delay between them,

    next - own = -delay dm/dt,   weighted by one over that difference's local energy,

so that events that follow the moveout count most. Delays and log amplitudes are summed along the gather. What is smooth
in those sums is moveout or AVO and no static, so a local straight line is taken out, twice for the curvature.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.terms import term
from gpuime.signal.batch import Batch, Geometry, Tables, single, windowed_sinc
from gpuime.signal.envelopes import Boxcar, centred
from gpuime.signal.moveout import Moveout

# The standard deviation of that line's window, in metres and within so many traces. At 25 to 50 m between traces, from
# 2.5 to 6 of them the error on land falls from 0.47 to 0.32 of the statics; at sea it rises from 0.5 to 1.
SMOOTH, SMOOTH_TRACES = 100.0, (3.5, 9.0)
AROUND = 1.5  # traces: likewise for the weights
BEST_MATCH = 0.01  # of the local energy: no two traces are taken to match better
QUIET = 1e-3  # of a trace's mean energy: weaker times count less
LONGEST_SHIFT = 0.45  # periods: more cannot be told from a cycle skip
LARGEST_LOG_SCALAR = 1.5  # a factor of 4.5: the screen takes a louder trace for noise
SINC_HALF = 4  # samples either side of the interpolator
TINY = 1e-20
SINES = (1e-3, 0.95)  # the limits of sin(omega dt) at the dominant frequency


class Statics:
    """Measured anew in each gather, as far as the survey's `shares` say that they are real."""

    def __init__(self, moveout: Moveout, flat: bool, spacing: float) -> None:
        """`flat` gathers are NMO-corrected already. `spacing` is the usual step in offset, m."""
        self.moveout, self.flat = moveout, flat
        self._smooth = float(np.clip(SMOOTH / max(spacing, 1), *SMOOTH_TRACES))
        self.rounds = 1  # a second mends what the first misjudges of large shifts
        self.shares = (1.0, 1.0)  # of the measured delays and log scalars that are real, and not noise
        self._smoothing = Boxcar(moveout.band.count(moveout.band.period))

    def tables(self, geometry: Geometry) -> Tables:
        """The order of the traces in offset, and the moveout from each to the next."""
        live, offsets = geometry.traces["live"], geometry.traces["offsets"]
        order = np.where(live, np.abs(offsets), np.inf).argsort(axis=1, kind="stable")
        ranks = order.argsort(axis=1)
        following = np.take_along_axis(order, np.minimum(ranks + 1, live.shape[1] - 1), 1)
        moved = np.zeros_like(offsets) if self.flat else offsets
        shifts = np.take_along_axis(moved, following, 1) ** 2 - moved**2
        return self.moveout.tables(geometry) | {
            "offset ranks": single(ranks),
            "next rows": (following + live.shape[1] * np.arange(len(live))[:, None]).astype(np.int32)[..., None],
            "next shifts": single(shifts)[..., None],
            "has next": single(ranks + 1 < live.sum(axis=1, keepdims=True))[..., None],
        }

    def measure(self, batch: Batch, times: Array = 1.0) -> tuple[Array, Array]:
        """The delay in samples and the log amplitude of every loaded trace, as (G, X, 1). `times` weights time."""
        delays, log_scalars = self._measured(batch, times)
        for _ in range(self.rounds - 1):
            mended = replace(batch, loaded=self.applied(batch.backend, batch.loaded, -delays, -log_scalars))
            delays = delays + self._measured(mended, times)[0]
        band, xp = self.moveout.band, batch.backend.xp
        longest = LONGEST_SHIFT * band.period / band.dt
        delays = xp.clip(self.shares[0] * delays, -longest, longest)
        return delays, xp.clip(self.shares[1] * log_scalars, -LARGEST_LOG_SCALAR, LARGEST_LOG_SCALAR)

    def _measured(self, batch: Batch, times: Array) -> tuple[Array, Array]:
        xp, ranks = batch.backend.xp, batch.tables["offset ranks"]
        apart, live = ranks[:, :, None] - ranks[:, None], batch.tables["own weights"].swapaxes(1, 2)
        steps = self._steps(batch, xp.exp(-0.5 * (apart / AROUND) ** 2), times)
        sums = (apart > 0).astype(np.float32) @ xp.concatenate(steps, axis=2)
        smoother = _local_line(xp, xp.exp(-0.5 * (apart / self._smooth) ** 2) * live, xp.abs(batch.tables["offsets"]))
        for _ in range(2):
            sums = sums - smoother @ sums
        return sums[..., :1], sums[..., 1:]

    def _steps(self, batch: Batch, around: Array, times: Array) -> tuple[Array, Array]:
        """The delay and the log amplitude of the next trace, against each one's own."""
        backend, xp, tables, own = batch.backend, batch.backend.xp, batch.tables, batch.loaded
        slowness = backend.moveout_slowness(tables["slowness"], tables["offsets"] ** 2)
        moving = (tables["next rows"], tables["has next"], tables["next shifts"])
        following = backend.moveout_stack(own.reshape(-1, own.shape[2]), *moving, slowness)
        both = term(own).nonzero() * term(following).nonzero()
        mean, difference = (term(own) + following) * 0.5, (term(following) - own) * both
        slope, mean_values = xp.zeros_like(own), mean.on(backend)
        slope[..., 1:-1] = ((term(mean_values[..., 2:]) - mean_values[..., :-2]) * 0.5).on(backend)
        misfit = (difference.energy() + BEST_MATCH * mean.energy()).on(backend)
        misfit = self._smoothing(backend, around @ misfit)
        floor = mean.energy().along(backend) * (BEST_MATCH * QUIET / own.shape[2]) + TINY
        weights = term((both * term(times) / (term(misfit) + floor)).on(backend))
        products = (
            difference * slope,
            term(slope).energy(),
            mean.energy(),
            term(own).energy(),
            term(following).energy(),
        )
        shared, slopes, means, before, after = ((weights * each).along(backend) + TINY for each in products)
        # For a narrow band the slope is sin(omega) times the trace in quadrature, and the ratio 2 tan(phase / 2).
        sine = xp.clip(xp.sqrt(slopes / means), *SINES)
        delays = -2 * xp.arctan2((shared - TINY) * sine, 2 * slopes) / xp.arcsin(sine)
        return delays, xp.log(after / before) / 2

    def applied(self, backend: Backend, traces: Array, delays: Array, log_scalars: Array) -> Array:
        """Traces (G, X, T), delayed and scaled."""
        xp, band = backend.xp, self.moveout.band
        half = int(LONGEST_SHIFT * band.period / band.dt) + SINC_HALF
        distance = xp.arange(-half, half + 1, dtype=np.float32) - delays
        filters = windowed_sinc(distance, SINC_HALF + 0.5, xp) * xp.exp(log_scalars)
        return backend.convolve(traces[:, None], filters[:, :, None], centred(half))


def _local_line(xp: Any, window: Array, offsets: Array) -> Array:
    """(G, X, X): takes values to the straight line through those in each trace's window, read at that trace."""
    apart = offsets[:, None] - offsets[:, :, None]
    count, first, second = ((window * each).sum(axis=2, keepdims=True) for each in (1, apart, apart * apart))
    second = second * 1.0001 + 1e-6  # traces of one offset get their mean
    return window * (second - first * apart) / (count * second - first * first + TINY)
