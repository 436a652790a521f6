"""The part of the data on which a deconvolution is designed, and the gain that makes it stationary."""

import numpy as np

from gpuime.backends import Array
from gpuime.backends.terms import Value, term
from gpuime.core.errors import require
from gpuime.signal.batch import Batch, Geometry, Tables, ramp, single
from gpuime.signal.spectrum import smooth
from gpuime.survey.sample import Survey

BALANCE_PERIODS = 10  # the width of the gain's mean: it must not follow single echoes, whose ratio the filter learns
QUIETEST = 1e-3  # of the strongest level's energy: where a synthetic has died away, nothing is raised further


def balancing(period: float, traces: np.ndarray) -> np.ndarray:
    """The gain against time that brings traces (..., T) to one level. `period` is in samples."""
    rows = traces.reshape(-1, traces.shape[-1]).astype(float)
    energy, count = (smooth(each.sum(axis=0), BALANCE_PERIODS * period) for each in (rows**2, 1.0 * (rows != 0)))
    level = energy / (count + 1e-6 * count.max() + 1e-30)
    return single(1 / np.sqrt(level / (level.max() + 1e-300) + QUIETEST))


class DesignWindow:
    """Below the first breaks, and within the user's window if there is one."""

    def __init__(self, survey: Survey, window: tuple[float, float] | None) -> None:
        """`window` is in zero-offset time, s, and follows the moveout at the top velocity."""
        self.band, self.onsets, self.host, self.window = survey.band, survey.onsets, survey.backend, window
        require(
            not window or window[0] < self.band.duration,
            f"--window starts past the record, which is {self.band.duration:.3g} s long. Give it in seconds.",
        )
        self.slowness = 1 / survey.velocity.top if self.onsets.moveout else 0.0
        self.gain, self._times = np.ones(self.band.samples, np.float32), single(self.band.times)
        self.gain = balancing(self.band.period / self.band.dt, self.on_the_host(survey.geometry, survey.loaded, True))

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

    def on_the_host(self, geometry: Geometry, loaded: np.ndarray, whole: bool = False) -> np.ndarray:
        """The balanced traces of some gathers within the window, or their `whole`."""
        return self.balanced(Batch(self.host, geometry, loaded, self.tables(geometry)))[0 if whole else 1]

    def restored(self, batch: Batch, predicted: Value) -> Array:
        """As a model (count, 1, traces, samples), without the gain."""
        return (term(predicted) / batch.backend.constant(self.gain)).on(batch.backend)[:, None]
