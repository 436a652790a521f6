"""The shape of the source wavelet."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpuime.core.errors import require
from gpuime.core.reading import Reading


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

    def spectrum(self, frequencies: np.ndarray) -> np.ndarray:
        """The Fourier transform, also at complex frequencies; zero above the wavelet's own Nyquist frequency."""
        steps = np.gradient(self.times)
        values = np.exp(-2j * np.pi * frequencies[:, None] * self.times) @ (self.amplitudes * steps)
        return values * (np.abs(frequencies.real) <= 0.5 / np.median(steps))
