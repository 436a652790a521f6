"""A log's trace at normal incidence, in the band of the data."""

from dataclasses import replace

import numpy as np
import scipy.fft

from gpuime.core.layers import Layers
from gpuime.modelling import reflectivity
from gpuime.signal.batch import ramp
from gpuime.signal.spectrum import FITTING_FLOOR, LEVEL_PERIODS, Band, amplitude_of, balanced, whitening, zero_phase


class WellSynthetic:
    """`wavelet` has zero phase, and the spectrum of the trace between the `times` of the log, s."""

    def __init__(self, trace: np.ndarray, band: Band, gap: float, times: tuple[float, float]) -> None:
        self.trace, self.band, self.gap, self.size = trace.astype(float), band, gap, band.padded_size
        self.frequencies = scipy.fft.rfftfreq(self.size, band.dt)
        logged = balanced(self.trace, band) * self.window(*times, LEVEL_PERIODS[0])
        amplitude = amplitude_of(np.abs(scipy.fft.rfft(logged, self.size)) ** 2, self.frequencies, band)
        self.wavelet, self.whiten = zero_phase(band, self.frequencies, amplitude), whitening(amplitude, FITTING_FLOOR)

    def of(self, layers: Layers, inverse_q: float = 0.0) -> np.ndarray:
        """(2, samples): the primaries with their short-lag coda, and the internal multiples."""
        layers, band = absorbing(layers, inverse_q).down_to(self.band.duration), self.band
        whole, primaries = reflectivity.plane_wave(layers, band.dt, band.samples, self.wavelet, self.gap)
        return np.array([primaries, whole - primaries], float)

    def filtered(self, traces: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
        """Through a filter that is given at `frequencies`."""
        return scipy.fft.irfft(scipy.fft.rfft(traces, self.size) * spectrum, self.size)[..., : self.band.samples]

    def window(self, top: float, bottom: float, periods: float = 1.0) -> np.ndarray:
        """1 between those times, and 0 from that many periods outside."""
        outside = np.maximum(top - self.band.times, self.band.times - bottom) / (periods * self.band.period)
        return ramp(1 - outside) * self.band.end_taper


def absorbing(layers: Layers, inverse_q: float) -> Layers:
    """With that 1 / Q from the first interface on. What the first layer absorbs is part of the wavelet."""
    return replace(layers, q=np.r_[np.inf, np.full(len(layers.q) - 1, 1 / inverse_q if inverse_q else np.inf)])
