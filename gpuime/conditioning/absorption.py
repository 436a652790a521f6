"""The amplitude that constant-Q absorption takes, exp(-pi f t / Q), as a filter that varies with time.

Dispersion is left alone: in a triple product its phases add up to that of the multiple.
"""

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.signal.batch import single
from gpuime.signal.envelopes import centred

LAGS = centred(4)  # nine taps follow a smooth spectrum to a few per cent
CELL = 24  # samples between filters
MOST_GAIN = 10.0  # more would raise only noise
FREQUENCIES = 64  # at which the filters are fitted


class Absorption:
    """For traces of so many samples at `dt` seconds."""

    def __init__(self, dt: float, samples: int, onset: float, inverse_q: float, highest: float) -> None:
        """The loss counts from the time `onset`, and stops growing at the frequency `highest`."""
        times = np.maximum((np.arange(-(-samples // CELL)) + 0.5) * CELL * dt - onset, 0)
        frequencies = np.linspace(0, 0.5 / dt, FREQUENCIES)
        exponent = np.pi * np.minimum(frequencies, highest) * times[:, None] * inverse_q
        limit = np.log(MOST_GAIN)
        gain = np.exp(exponent / (1 + (exponent / limit) ** 4) ** 0.25)
        fit = np.linalg.pinv(np.cos(2 * np.pi * frequencies * dt * np.array(LAGS)[:, None]))
        self._compensating, self._absorbing = (single(each @ fit)[None, None, :, None] for each in (gain, 1 / gain))

    def compensated(self, backend: Backend, traces: Array) -> Array:
        """Traces (G, X, T) with the loss undone."""
        return self._filtered(backend, traces, self._compensating)

    def absorbed(self, backend: Backend, traces: Array) -> Array:
        """Traces (G, X, T) with the loss applied."""
        return self._filtered(backend, traces, self._absorbing)

    @staticmethod
    def _filtered(backend: Backend, traces: Array, filters: np.ndarray) -> Array:
        shared = backend.xp.broadcast_to(backend.constant(filters), (len(traces), *filters.shape[1:]))
        return backend.convolve_windows(traces[:, None], shared, LAGS, (traces.shape[1], CELL))
