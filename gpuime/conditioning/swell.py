"""The statics that swell gives the traces of a single channel.

Swell delays a whole trace by some h. A product of two events is then late by 2 h, where the multiple is late by h. So h
is taken out for the prediction, and put back on it. It is the ripple on the time of the first reflection.
"""

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.steps.carrying import SINC_REACH
from gpuime.backends.terms import term
from gpuime.signal.batch import Batch, Geometry, Tables, single
from gpuime.signal.onsets import Onsets

SMOOTH_TRACES = 8  # the standard deviation of the mean that leaves the sea floor: a swell of 10 s spans 10 to 30 shots
LONGEST_SHIFT = 2  # periods: a larger ripple is a wrong pick
REACH = 1.5  # periods either side of the first reflection, over which its centre of energy is found


class Swell:
    """As `Statics`, a trace's delay in samples and its log amplitude are held as (G, X, 2)."""

    def __init__(self, onsets: Onsets) -> None:
        self.onsets, band = onsets, onsets.band
        self._periods, self._samples_a_period = single(band.times / band.period), band.period / band.dt
        self._half = int(LONGEST_SHIFT * self._samples_a_period) + SINC_REACH

    def tables(self, geometry: Geometry) -> Tables:
        """Those of the first reflection, and which traces are live."""
        return self.onsets.tables(geometry) | {"swell live": single(geometry.traces["live"][: geometry.count, :, None])}

    def measure(self, batch: Batch) -> Array:
        """Of every trace of the batch's panels."""
        backend, xp, live = batch.backend, batch.backend.xp, batch.tables["swell live"]
        periods, times = term(backend.constant(self._periods)), self.onsets(batch) + 1
        for _ in range(2):
            weights = (1 - ((periods - times) / REACH).energy()).at_least(0) * term(batch.data).energy()
            times = (weights * periods).along(backend) / (weights.along(backend) + 1e-30)
        numbers = xp.arange(live.shape[1], dtype=np.float32)
        mean = xp.exp(-0.5 * ((numbers - numbers[:, None]) / SMOOTH_TRACES) ** 2)
        for _ in range(2):  # the second pass takes out what the first leaves of a slope at the ends, and of a curve
            times = live * (times - (mean @ (live * times)) / (mean @ live + 1e-6))
        delays = xp.clip(times, -LONGEST_SHIFT, LONGEST_SHIFT) * np.float32(self._samples_a_period)
        return xp.concatenate([delays, xp.zeros_like(delays)], axis=2)

    def applied(self, backend: Backend, traces: Array, statics: Array, sign: float) -> Array:
        """Traces (G, X, T) with the delays put on, or with a `sign` of -1 taken off."""
        return backend.apply_statics(traces[: len(statics)], statics, float(sign), self._half)
