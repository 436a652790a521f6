"""The data's band, and the wavelet's amplitude spectrum."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

SMOOTHING = 0.16  # of the peak frequency: the width that takes the reflectivity out of a spectrum
FITTING_FLOOR = 0.2  # of the spectral peak: a fit gains nothing from weaker frequencies


@dataclass(frozen=True)
class Band:
    dt: float
    samples: int
    peak: float  # Hz: the centre of the power spectrum
    high: float  # Hz: where the signal ends

    @property
    def period(self) -> float:
        return 1 / self.peak

    @property
    def duration(self) -> float:
        return self.samples * self.dt

    @property
    def times(self) -> np.ndarray:
        return np.arange(self.samples) * self.dt

    @property
    def step(self) -> int:
        """Samples between the taps of a filter: finely sampled data needs no more taps than coarse."""
        return max(1, int(0.42 / (self.high * self.dt)))

    def count(self, seconds: float) -> int:
        return max(1, round(seconds / self.dt))


def smooth(values: np.ndarray, width: float) -> np.ndarray:
    """Gaussian smoothing of a 1-D array with mirrored ends; `width` is the standard deviation in samples."""
    reach = int(4 * width) + 1
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / max(width, 1e-3)) ** 2)
    return np.convolve(np.pad(values, reach, "symmetric"), kernel / kernel.sum(), "valid")


def estimate_band(traces: np.ndarray, dt: float) -> Band:
    """From live traces (n, samples). Each counts alike, so a few noisy ones decide nothing."""
    samples = traces.shape[1]
    size = max(samples, 64)
    frequencies = scipy.fft.rfftfreq(size, dt)
    traces = traces[:: max(1, len(traces) // 256)].astype(float)
    edges = np.minimum(1, np.minimum(np.arange(samples) + 1, np.arange(samples, 0, -1)) / 10)
    power = np.abs(scipy.fft.rfft((traces - traces.mean(axis=1, keepdims=True)) * edges, size)) ** 2
    power = smooth((power / (power.sum(axis=1, keepdims=True) + 1e-300)).sum(axis=0), len(frequencies) / 80)
    if not power.any():
        return Band(dt, samples, frequencies[-1] / 5, frequencies[-1] / 2)
    noise = power[len(power) // 4 :].min()
    signal = np.maximum(power - 1.5 * noise, 0) if power.max() > 3 * noise else power
    peak = max(float(frequencies @ signal / signal.sum()), 4 * frequencies[1])
    high = frequencies[signal > 1e-4 * signal.max()].max()
    return Band(dt, samples, peak, float(min(np.clip(high, 1.5 * peak, 3 * peak), frequencies[-1])))


def amplitude_of(power: np.ndarray, frequencies: np.ndarray, band: Band) -> np.ndarray:
    """A wavelet's amplitude spectrum, peaking at 1, from the power spectrum of reflections."""
    amplitude = np.sqrt(smooth(power.astype(float), SMOOTHING * band.peak / frequencies[1]))
    return amplitude / amplitude.max() if amplitude.any() else np.ones_like(amplitude)


def whitening(amplitude: np.ndarray, floor: float = 0.1) -> np.ndarray:
    """The zero-phase filter that flattens a wavelet down to `floor` of its peak."""
    return 1 / np.hypot(amplitude, floor)


def cube_filters(amplitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Before: shorten the wavelet. After: turn the cube of the short wavelet back into the data's own."""
    before = whitening(amplitude)
    return before, -1 / (before * ((amplitude * before) ** 2 + 0.02))


def whitened(band: Band, data: np.ndarray, *others: np.ndarray) -> list[np.ndarray]:
    """Traces with their spectrum flattened and their mutes kept, and others through the same filter."""
    size = 2 * scipy.fft.next_fast_len(band.samples // 2 + band.count(2 * band.period), real=True)
    spectra = [scipy.fft.rfft(traces, size) for traces in (data, *others)]
    power = (np.abs(spectra[0]) ** 2).reshape(-1, size // 2 + 1).sum(axis=0)
    flatten = whitening(amplitude_of(power, scipy.fft.rfftfreq(size, band.dt), band), FITTING_FLOOR).astype(np.float32)
    white = [np.ascontiguousarray(scipy.fft.irfft(each * flatten)[..., : band.samples]) for each in spectra]
    return [white[0] * (data != 0), *white[1:]]
