"""The data's band, and the wavelet's amplitude spectrum."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from gpuime.core.wavelet import Wavelet
from gpuime.signal.batch import ramp

SMOOTHING = 0.16  # of the peak frequency: the width that takes the reflectivity out of a spectrum
FITTING_FLOOR = 0.2  # of the spectral peak: a fit gains nothing from weaker frequencies
CUBE_FLOOR = 0.02  # of the whitened wavelet's energy, in undoing its cube
TAP_CYCLES = 0.42  # of the highest frequency, between a filter's taps: just short of aliasing
END_PERIODS = 1.2  # over which the record's end fades out: about a wavelet, so that the cut is no event
BAND_TRACES, LEAST_SIZE, EDGE_SAMPLES, RESOLUTION = 256, 64, 10, 80  # of the estimate: traces, FFT, taper and bands
NOISE_MARGIN = 1.5  # times the spectrum's lowest level, which underrates the noise
LEAST_CYCLES = 4  # of the peak frequency in a record
BAND_FLOOR = 1e-4  # of the peak power: the signal ends 40 dB down
HIGH_OVER_PEAK = (1.5, 3)  # and within these limits; a Ricker wavelet's is near 2.7
SAMPLES_A_PERIOD = 2.6  # independent ones, for a band as wide as a Ricker wavelet's
WAVELET_PERIODS = 3  # either side, for a wavelet that is made from the data's spectrum
ROLL_OFF = 8  # its spectrum falls to zero over the last such part of the band
LEVEL_PERIODS = (2, 10)  # standard deviations of two means of a trace's energy: about an event, and about the gain
QUIET, SILENT = 0.1, 1e-4  # of the wider mean, and of the whole: between sparse events, noise counts no more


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
        return max(1, int(TAP_CYCLES / (self.high * self.dt)))

    @property
    def end_taper(self) -> np.ndarray:
        return ramp((self.duration - self.times) / (END_PERIODS * self.period))

    @property
    def padded_size(self) -> int:
        """For an FFT, with a quarter of the record for the tails of filters."""
        return 2 * scipy.fft.next_fast_len(self.samples * 5 // 8 + 8, real=True)

    def count(self, seconds: float) -> int:
        return max(1, round(seconds / self.dt))


def smooth(values: np.ndarray, width: float) -> np.ndarray:
    """Gaussian smoothing of a 1-D array with mirrored ends; `width` is the standard deviation in samples."""
    reach = int(4 * width) + 1
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / max(width, 1e-3)) ** 2)
    return np.convolve(np.pad(values, reach, "symmetric"), kernel / kernel.sum(), "valid")


def level(trace: np.ndarray, band: Band) -> np.ndarray:
    """The local RMS of one trace."""
    near, wide = (smooth(trace.astype(float) ** 2, periods * band.period / band.dt) for periods in LEVEL_PERIODS)
    return np.sqrt(near + QUIET * wide + SILENT * wide.mean() + 1e-300)


def balanced(trace: np.ndarray, band: Band) -> np.ndarray:
    """Over its `level`, so that no one reflector, and no gain, decides a correlation."""
    return trace / level(trace, band)


def hats(places: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """(knots, places): the weights of linear interpolation. The end values hold outside."""
    return np.array([np.interp(places, knots, one) for one in np.eye(len(knots))])


def estimate_band(traces: np.ndarray, dt: float) -> Band:
    """From live traces (n, samples). The peak is the centroid of the power that stands above the noise."""
    frequencies, signal = _signal(traces, dt)
    nyquist = frequencies[-1]
    if not signal.any():
        return Band(dt, traces.shape[1], nyquist / 5, nyquist / 2)
    peak = max(float(frequencies @ signal / signal.sum()), LEAST_CYCLES * frequencies[1])
    high = frequencies[signal > BAND_FLOOR * signal.max()].max()
    high = np.clip(high, HIGH_OVER_PEAK[0] * peak, HIGH_OVER_PEAK[1] * peak)
    return Band(dt, traces.shape[1], peak, float(min(high, nyquist)))


def frequency_holding(traces: np.ndarray, dt: float, share: float) -> float:
    """The frequency below which that share of the power lies, as far as it stands above the noise, Hz."""
    frequencies, signal = _signal(traces, dt)
    return float(frequencies[np.searchsorted(np.cumsum(signal), share * signal.sum()).clip(1, len(signal) - 1)])


def band_above_swell(traces: np.ndarray, dt: float) -> Band:
    """Of the traces' slope, in which swell at a tenth of the signal's frequency is 20 dB weaker."""
    return estimate_band(np.diff(traces, prepend=traces[:, :1]), dt)


def _signal(traces: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and the power above the noise."""
    frequencies, power = _mean_power(traces, dt)
    noise = NOISE_MARGIN * power[len(power) // 4 :].min()
    return frequencies, np.maximum(power - noise, 0) if power.max() > 2 * noise else power


def _mean_power(traces: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and the smoothed spectrum. Each trace counts alike, so a few noisy ones decide nothing."""
    samples = traces.shape[1]
    size = max(samples, LEAST_SIZE)
    traces = traces[:: max(1, len(traces) // BAND_TRACES)].astype(float)
    from_the_ends = np.minimum(np.arange(samples) + 1, np.arange(samples, 0, -1))
    tapered = (traces - traces.mean(axis=1, keepdims=True)) * np.minimum(1, from_the_ends / EDGE_SAMPLES)
    power = np.abs(scipy.fft.rfft(tapered, size)) ** 2
    power = (power / (power.sum(axis=1, keepdims=True) + 1e-300)).sum(axis=0)
    return scipy.fft.rfftfreq(size, dt), smooth(power, len(power) / RESOLUTION)


def amplitude_of(power: np.ndarray, frequencies: np.ndarray, band: Band) -> np.ndarray:
    """A wavelet's amplitude spectrum, peaking at 1, from the power spectrum of reflections."""
    amplitude = np.sqrt(smooth(power.astype(float), SMOOTHING * band.peak / frequencies[1]))
    return amplitude / amplitude.max() if amplitude.any() else np.ones_like(amplitude)


def zero_phase(band: Band, frequencies: np.ndarray, amplitude: np.ndarray) -> Wavelet:
    """The short wavelet that has that amplitude spectrum within the band."""
    half = band.count(WAVELET_PERIODS * band.period)
    own = scipy.fft.rfftfreq(8 * half, band.dt)
    amplitude = np.interp(own, frequencies, amplitude) * ramp(ROLL_OFF * (1 - own / band.high))
    shape = np.roll(scipy.fft.irfft(amplitude), half)[: 2 * half + 1] * np.hanning(2 * half + 1) ** 0.5
    return Wavelet.sampled(np.arange(-half, half + 1) * band.dt, shape + 1e-30)


def whitening(amplitude: np.ndarray, floor: float = 0.1) -> np.ndarray:
    """The zero-phase filter that flattens a wavelet down to `floor` of its peak."""
    return 1 / np.hypot(amplitude, floor)


def cube_filters(amplitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Before: shorten the wavelet. After: turn the cube of the short wavelet back into the data's own."""
    before = whitening(amplitude)
    return before, -1 / (before * ((amplitude * before) ** 2 + CUBE_FLOOR))


def whitened(band: Band, data: np.ndarray, *others: np.ndarray) -> list[np.ndarray]:
    """Traces with their spectrum flattened and their mutes kept, and others through the same filter."""
    size = 2 * scipy.fft.next_fast_len(band.samples // 2 + band.count(2 * band.period), real=True)
    spectra = [scipy.fft.rfft(traces, size) for traces in (data, *others)]
    power = (np.abs(spectra[0]) ** 2).reshape(-1, size // 2 + 1).sum(axis=0)
    flatten = whitening(amplitude_of(power, scipy.fft.rfftfreq(size, band.dt), band), FITTING_FLOOR).astype(np.float32)
    white = [np.ascontiguousarray(scipy.fft.irfft(each * flatten)[..., : band.samples]) for each in spectra]
    return [white[0] * (data != 0), *white[1:]]
