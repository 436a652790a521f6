"""Traces to frequencies and back, on the host, for methods that take one frequency at a time."""

import numpy as np
import scipy.fft

from gpuime.signal.batch import ramp, single
from gpuime.signal.spectrum import Band

_PIECE = 512
PADDING, DAMPING = 0.1, 100  # for a product of traces: of the record, and how much weaker that is which still wraps
LOWEST = 0.05  # of the peak frequency: the half-integration of `to_line` stops growing here


class TimeTransform:
    """Spectra are (frequencies, traces). `padding` and `damping` are as in `FkTransform`.

    With `to_line`, the spectra are those of a line source, though the traces are those of a point source.
    """

    def __init__(self, band: Band, padding: float, damping: float = 1.0, to_line: bool = False) -> None:
        self.band, self.size = band, 2 * scipy.fft.next_fast_len((band.samples + band.count(padding) + 1) // 2, True)
        every = scipy.fft.rfftfreq(self.size, band.dt)
        self.frequencies = every[: max(4, np.searchsorted(every, band.high))]
        self.decay = np.log(damping) / (self.size * band.dt)
        self.omega = 2 * np.pi * self.frequencies - 1j * self.decay
        self._gain = (band.times / band.period + 1) ** (0.5 * to_line)
        self._filter = single((1j * np.maximum(self.frequencies / band.peak, LOWEST)) ** (-0.5 * to_line))

    def forward(self, traces: np.ndarray, damped: int = 1) -> np.ndarray:
        """What is to be reversed in time must be `damped` by -1."""
        out = np.empty((len(self.frequencies), len(traces)), np.complex64)
        gain = single(self._gain * np.exp(-damped * self.decay * self.band.times))
        for first in range(0, len(traces), _PIECE):
            spectra = scipy.fft.rfft(traces[first : first + _PIECE] * gain, self.size)
            out[:, first : first + _PIECE] = (spectra[:, : len(out)] * self._filter).T
        return out

    def inverse(self, spectra: np.ndarray) -> np.ndarray:
        out = np.empty((spectra.shape[1], self.band.samples), np.float32)
        gain = single(np.exp(self.decay * self.band.times) / self._gain)
        for first in range(0, len(out), _PIECE):
            traces = scipy.fft.irfft(spectra[:, first : first + _PIECE].T / self._filter, self.size)
            out[first : first + _PIECE] = traces[:, : self.band.samples] * gain
        return out

    def blocks(self, size: int) -> list[slice]:
        return [slice(first, first + size) for first in range(0, len(self.frequencies), size)]


def vertical(omega: np.ndarray, wavenumbers: np.ndarray, velocity: float) -> np.ndarray:
    """kz, on the branch where exp(-i kz z) decays. NumPy's complex root is far slower than these real ones."""
    square = wavenumbers**2 - (omega / velocity) ** 2
    larger = np.sqrt((np.abs(square) + np.abs(square.real)) / 2)
    smaller = np.abs(square.imag) / (2 * larger + np.finfo(larger.dtype).tiny)
    evanescent = square.real >= 0
    turning, decaying = np.where(evanescent, smaller, larger), np.where(evanescent, larger, smaller)
    return np.where(square.imag < 0, -turning, turning) - 1j * decaying


def angle_taper(omega: np.ndarray, wavenumbers: np.ndarray, velocity: float, start: float, end: float) -> np.ndarray:
    """Fades out between two sines of the angle."""
    return ramp((end - np.abs(wavenumbers) * velocity / np.maximum(omega.real, 1e-6)) / (end - start))
