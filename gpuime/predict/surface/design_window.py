"""The part of the data on which a deconvolution is designed, and the gain that makes it stationary."""

import numpy as np

from gpuime.backends import Array
from gpuime.backends.terms import Value, term
from gpuime.core.errors import require
from gpuime.predict.survey import Survey
from gpuime.signal.batch import Batch, Geometry, Tables, ramp, single
from gpuime.signal.curves import stretched


class DesignWindow:
    """Below the first breaks, and within the user's window if there is one."""

    def __init__(self, survey: Survey, window: tuple[float, float] | None, gain: np.ndarray) -> None:
        """`window` is in zero-offset time, s, and follows the moveout at the top velocity. `gain` balances the data."""
        self.band, self.onsets, self.window = survey.band, survey.onsets, window
        require(
            not window or window[0] < self.band.duration,
            f"--window starts past the record, which is {self.band.duration:.3g} s long. Give it in seconds.",
        )
        self.slowness = 1 / survey.velocity.top if self.onsets.moveout else 0.0
        self.gain, self._times = single(stretched(gain, self.band.samples)), single(self.band.times)

    def tables(self, geometry: Geometry) -> Tables:
        """The times at which each trace's first breaks end, and its window starts and ends."""
        direct = np.abs(geometry.traces["offsets"][: geometry.count, :, None]) * self.slowness
        limits = dict(zip(("start", "end"), self.window or (0, 2 * self.band.duration), strict=True))
        breaks = np.hypot(self.onsets.first_breaks, direct) if self.onsets.first_breaks else direct - self.band.period
        return {"design breaks": single(breaks)} | {
            f"design {n}": single(np.hypot(t, direct)) for n, t in limits.items()
        }

    def within(self, times: np.ndarray) -> np.ndarray:
        """The window's weights at some zero-offset times."""
        start, end = self.window or (-np.inf, np.inf)
        return ramp((times - start) / self.band.period + 1) * ramp((end - times) / self.band.period + 1)

    def balanced(self, batch: Batch) -> tuple[Array, Array]:
        """The balanced traces below the first breaks, and the same within the window."""
        backend, per_period = batch.backend, 1 / self.band.period
        times = term(backend.constant(self._times))
        below = ((times - batch.tables["design breaks"]) * per_period).clip(0, 1)
        data = (below * batch.data * backend.constant(self.gain)).on(backend)
        if not self.window:
            return data, data
        started = ((times - batch.tables["design start"]) * per_period + 1).clip(0, 1)
        ending = ((batch.tables["design end"] - times) * per_period + 1).clip(0, 1)
        return data, (started * ending * data).on(backend)

    def restored(self, batch: Batch, predicted: Value) -> Array:
        """Balanced traces with their own gain put back, as a model (count, 1, traces, samples)."""
        return (term(predicted) / batch.backend.constant(self.gain)).on(batch.backend)[:, None]
