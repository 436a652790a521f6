"""Residual statics and trace scalars: how each trace differs from those at neighbouring offsets, after NMO.

Each pair of neighbours gives a difference in phase and in log amplitude. One value a trace is fitted to those:

    minimise  sum over pairs of  w_ij (s_i - s_j - measured_ij)^2  +  damping * sum of s_i^2.

The damping ties down what varies slowly with offset, which is moveout or AVO and no static.
"""

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.terms import term
from gpuime.signal.batch import Batch, Geometry, Tables, single, windowed_sinc
from gpuime.signal.envelopes import Boxcar, centred, total
from gpuime.signal.moveout import Moveout

REACH = 6  # traces either side that count as neighbours
DAMPING = 0.08  # of a trace's weight: variation over more than some 30 traces is left to the earth
SWEEPS = 16  # of Jacobi's iteration
STRETCH = 1.25  # NMO that stretches more distorts the shifts
BALANCE_PERIODS = 3  # either side, over which a gather is brought to one level in time
LONGEST_SHIFT = 0.45  # periods: more cannot be told from a cycle skip
LARGEST_LOG_SCALAR = 1.5
SINC_HALF = 4  # samples either side of the interpolator
TINY = 1e-20
SINES = (1e-3, 0.95)  # the limits of sin(omega dt) at the dominant frequency
QUIET = 1e-4  # of the mean level: weaker times are not raised


class Statics:
    def __init__(self, moveout: Moveout, flat: bool) -> None:
        """`flat` gathers are NMO-corrected already."""
        self.moveout, self.flat = moveout, flat
        self.shares = (1.0, 1.0)  # of the measured delays and log scalars that are real, and not noise
        self._smoothing = Boxcar(moveout.band.count(BALANCE_PERIODS * moveout.band.period))

    def tables(self, geometry: Geometry) -> Tables:
        distances = np.where(geometry.traces["live"], np.abs(geometry.traces["offsets"]), np.inf)
        ranks = distances.argsort(axis=1, kind="stable").argsort(axis=1)
        return self.moveout.tables(geometry) | {"offset ranks": single(ranks)}

    def measure(self, batch: Batch, times: Array = 1.0) -> tuple[Array, Array]:
        """The delay in samples and the log amplitude of every loaded trace, as (G, X, 1). `times` weights time."""
        backend, xp, band = batch.backend, batch.backend.xp, self.moveout.band
        flat, window = self.balanced(batch)
        flat = (flat * term(times)).on(backend)
        slope = xp.zeros_like(flat)
        slope[..., 1:-1] = ((term(flat[..., 2:]) - flat[..., :-2]) * 0.5).on(backend)
        power = term(flat).energy().on(backend)
        # For a narrow band, slope / sin(omega) is the trace in quadrature.
        sine = xp.sqrt(total(backend, term(slope).energy()) / (total(backend, power) + TINY))
        sine = xp.clip(sine, *SINES)
        in_phase = flat @ flat.swapaxes(1, 2)
        quadrature = slope @ flat.swapaxes(1, 2) / sine
        live = term(window).energy().on(backend)
        energy = power @ live.swapaxes(1, 2) + TINY  # of trace i, where trace j is live too
        coherence = xp.minimum((in_phase**2 + quadrature**2) / (energy * energy.swapaxes(1, 2) + TINY), 1)
        ranks = batch.tables["offset ranks"]
        apart = xp.abs(ranks[:, :, None] - ranks[:, None])
        weights = xp.maximum(1 - apart / (REACH + 1), 0) * (apart > 0) * coherence

        phases = self._fitted(backend, weights, xp.arctan2(quadrature, in_phase))
        log_scalars = self._fitted(backend, weights, xp.log(energy / energy.swapaxes(1, 2)) / 2)
        longest = LONGEST_SHIFT * band.period / band.dt
        delays = xp.clip(self.shares[0] * phases / xp.arcsin(sine), -longest, longest)
        return delays, xp.clip(self.shares[1] * log_scalars, -LARGEST_LOG_SCALAR, LARGEST_LOG_SCALAR)

    def balanced(self, batch: Batch) -> tuple[Array, Array]:
        """The flattened gathers at one level in time, and the window that they were cut with."""
        backend, xp, band = batch.backend, batch.backend.xp, self.moveout.band
        flat = batch.loaded if self.flat else self.moveout.apply(batch, batch.loaded)
        squared_times = (xp.arange(band.samples, dtype=np.float32) + 1) ** 2
        bending = batch.tables["slowness"][:, None] / squared_times
        stretch = (1 + term(batch.tables["offsets"][:, :, None]).energy() * bending).root()
        window = (((STRETCH - stretch) * (3 / (STRETCH - 1))).ramp() * term(flat).nonzero()).on(backend)
        flat = term(flat) * window
        level = flat.energy().across(backend) / (term(window).energy().across(backend) + 1)
        level = self._smoothing(backend, level)
        return (flat / xp.sqrt(level + QUIET * level.mean(axis=2, keepdims=True) + TINY)).on(backend), window

    @staticmethod
    def _fitted(backend: Backend, weights: Array, differences: Array) -> Array:
        pull = (weights * differences).sum(axis=2, keepdims=True)
        stiffness = weights.sum(axis=2, keepdims=True) * (1 + DAMPING) + TINY
        values = pull / stiffness
        for _ in range(SWEEPS):
            values = (pull + weights @ values) / stiffness
        return values

    def applied(self, backend: Backend, traces: Array, delays: Array, log_scalars: Array) -> Array:
        """Traces (G, X, T), delayed and scaled."""
        xp, band = backend.xp, self.moveout.band
        half = int(LONGEST_SHIFT * band.period / band.dt) + SINC_HALF
        distance = xp.arange(-half, half + 1, dtype=np.float32) - delays
        filters = windowed_sinc(distance, SINC_HALF + 0.5, xp) * xp.exp(log_scalars)
        return backend.convolve(traces[:, None], filters[:, :, None], centred(half))
