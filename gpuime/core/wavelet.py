"""The shape of the source wavelet."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpuime.core.errors import require
from gpuime.core.reading import Reading

BAND_ORDERS = (3, 10)  # of the low cut and the high cut: 18 and 60 dB an octave
BAND_PERIODS = 3  # of the low cut, by which its ringing has died


@dataclass(frozen=True, eq=False)
class Wavelet:
    times: np.ndarray
    amplitudes: np.ndarray
    _reading: Reading = field(default_factory=Reading)

    @classmethod
    def sampled(cls, times: Any, amplitudes: Any) -> "Wavelet":
        times, amplitudes = np.ravel(times).astype(float), np.ravel(amplitudes).astype(float)
        require(len(times) == len(amplitudes) >= 3, "A wavelet needs three or more samples, each with its time.")
        require((np.diff(times) > 0).all(), "The wavelet's times must increase.")
        require(np.isfinite(amplitudes).all() and amplitudes.any(), "The wavelet must be finite and not all zero.")
        return cls(times, amplitudes / np.abs(amplitudes).max())

    @classmethod
    def ricker(cls, peak: float) -> "Wavelet":
        require(0 < peak < np.inf, "A Ricker wavelet's peak frequency must be above 0 Hz.")
        times = np.linspace(-2, 2, 65) / peak
        square = (np.pi * peak * times) ** 2
        return cls(times, (1 - 2 * square) * np.exp(-square))

    @classmethod
    def band(cls, low: float, high: float) -> "Wavelet":
        """Of minimum phase, with Butterworth flanks at those frequencies, Hz: as a recording system shapes a spike."""
        require(0 < low < high < np.inf, "A band's low cut must lie between 0 Hz and its high cut.")
        step = 1 / (8 * high)
        count = int(BAND_PERIODS / low / step)
        s = 1j * np.fft.rfftfreq(4 * count, step)[1:]
        spectrum = _butterworth(s / high, BAND_ORDERS[1]) * _butterworth(low / s, BAND_ORDERS[0])
        fade = np.minimum(1, 2 - 2 * np.arange(count) / count)
        return cls.sampled(np.arange(count) * step, np.fft.irfft(np.r_[0, spectrum])[:count] * fade)

    def spectrum(self, frequencies: np.ndarray) -> np.ndarray:
        """The Fourier transform, also at complex frequencies; zero above the wavelet's own Nyquist frequency."""
        steps = np.gradient(self.times)
        values = np.exp(-2j * np.pi * frequencies[:, None] * self.times) @ (self.amplitudes * steps)
        return values * (np.abs(frequencies.real) <= 0.5 / np.median(steps))


def _butterworth(s: np.ndarray, order: int) -> np.ndarray:
    """A low-pass filter at i f / cut, from its poles."""
    poles = np.exp(1j * np.pi * (0.5 + (np.arange(order) + 0.5) / order))
    return 1 / np.prod(s[:, None] - poles, axis=1)
