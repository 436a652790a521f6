"""Fitting a source to the multiples that it predicts.

A small change of log W, as a sum of smooth functions b of frequency, changes the multiples M through their
sensitivity D = dM / d log A:

    minimise  sum of w (data - M + sum over j of c_j b_j * D)^2  +  a penalty on the curvature of all the changes.

The weights w are the inverse of what is left around each sample, since that is mostly primaries.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from gpuime.backends import Backend
from gpuime.predict.surface.signature import Signature
from gpuime.signal.batch import single
from gpuime.signal.envelopes import Envelope
from gpuime.signal.spectrum import FITTING_FLOOR, smooth, whitening
from gpuime.subtraction.filters import filter_lags, fitted_filters
from gpuime.subtraction.weights import Weighting

KNOTS = (7, 14)  # over the band, closer at low frequencies, where a low cut turns the phase fastest
CYCLES_A_KNOT = 2  # of the highest frequency in the water's period: a freer source could stand in for the sea floor
CURVATURE = 3e-4  # of the multiples' weighted energy, for a radian or a neper of second difference
# Likewise, for a neper between the source and the data: reflectivity is nearly white. Without this, a line of 20
# channels goes from 21 dB to nothing.
COLOUR = 1e-3
LONGEST_STEP = 0.7  # nepers or radians: further the linearisation fails
MOST_RIPPLE = 2.5  # the factor by which a free filter may change a frequency
LONGEST_DELAY = 0.12  # s, either way: for a low-frequency wavelet, or a gun that fires late
USUAL_DELAY = 1.5  # periods: a longer one must correlate better, since a bubble has later lobes too
WEIGHT_FLOOR = 0.03  # of the multiples' energy around a sample: no prediction is better
QUIET, QUIET_PERIODS = 1e-2, 8  # between distinct events, what is weaker than this against them does not count
RESOLUTION = 0.05  # of the peak frequency, for the whitening
SILENCE = 1e-4  # of the data's typical energy


@dataclass(frozen=True)
class SourceFit:
    """A source, and how far it has come from its first guess."""

    source: Signature
    changes: np.ndarray  # the c_j so far


class SignatureFitter:
    """For data (X, T), of which the samples that are `usable` count.

    A prediction has the share `noise` of their mean energy everywhere, so quieter samples count no more than that.
    """

    def __init__(
        self, backend: Backend, source: Signature, data: np.ndarray, usable: np.ndarray, water_time: float, noise: float
    ) -> None:
        self.backend, self.band, self.usable = backend, source.band, usable & (data != 0)
        self.knots = int(np.clip(water_time * self.band.high / CYCLES_A_KNOT, *KNOTS))
        self.longest_delay = min(LONGEST_DELAY, water_time / 2 or np.inf)
        self.size = self.band.padded_size
        self.frequencies = scipy.fft.rfftfreq(self.size, self.band.dt)
        self.amplitude = self._amplitude(data)
        self.white = single(whitening(self.amplitude, FITTING_FLOOR) * (self.frequencies < self.band.high))
        self.data = self._spectra(data)
        self.energy = self._energy(self.data)
        typical = np.exp(np.log(self.energy[self.usable] + 1e-30).mean()) if self.usable.any() else 1
        around = Envelope(self.band, QUIET_PERIODS)(backend, single(self._traces(self.data))[None])[0]
        floor = SILENCE * typical + noise * (self.energy * self.usable).sum() / max(self.usable.sum(), 1)
        self.silence = single(QUIET * around + floor + 1e-30)

    def _amplitude(self, data: np.ndarray) -> np.ndarray:
        """Of the samples as the weights leave them, peaking at 1. It is fine enough to show a bubble's ringing."""
        level = Envelope(self.band, QUIET_PERIODS)(self.backend, single(data)[None])[0]
        balanced = data * self.usable / np.sqrt(level + SILENCE * level.mean() + 1e-30)
        power = (np.abs(scipy.fft.rfft(balanced, self.size)) ** 2).sum(axis=0)
        amplitude = np.sqrt(smooth(power, RESOLUTION * self.band.peak / self.frequencies[1]))
        return amplitude / (amplitude.max() + 1e-30)

    def _spectra(self, traces: np.ndarray) -> np.ndarray:
        return scipy.fft.rfft(traces, self.size) * self.white

    def _traces(self, spectra: np.ndarray) -> np.ndarray:
        return scipy.fft.irfft(spectra, self.size)[..., : self.band.samples]

    def _energy(self, spectra: np.ndarray) -> np.ndarray:
        return Envelope(self.band, 1)(self.backend, np.ascontiguousarray(self._traces(spectra))[None])[0]

    def _basis(self, frequencies: np.ndarray) -> np.ndarray:
        """Cubic B-splines for the amplitude, the same for the phase, and a delay."""
        place = np.sqrt(np.minimum(frequencies / self.band.high, 1)) * (self.knots - 2) + 0.5
        distance = np.abs(place - np.arange(self.knots)[:, None])
        splines = np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3
        splines /= splines.sum(axis=0)
        return np.r_[splines, 1j * splines, 1j * frequencies[None] / self.band.high].astype(np.complex64)

    def left(self, multiples: np.ndarray) -> float:
        """The mean log of the share of the energy that they leave. It is below 0 if they are real."""
        shares = (self._energy(self.data - self._spectra(multiples)) + self.silence) / (self.energy + self.silence)
        return float(np.log(shares[self.usable]).sum() / max(self.usable.sum(), 1))

    def start(self, source: Signature, first_order: np.ndarray) -> SourceFit:
        """With the delay, the phase and the scale at which a prediction correlates best with the data."""
        balance = self.usable / np.sqrt(self.energy + self.silence)
        data, model = (self._traces(each) * balance for each in (self.data, self._spectra(first_order)))
        model = model.astype(float)
        cross = (scipy.fft.rfft(data, self.size) * scipy.fft.rfft(model, self.size).conj()).sum(axis=0)
        lags = np.arange(-self.longest_delay, self.longest_delay + self.band.dt / 8, self.band.dt / 4)
        analytic = np.exp(2j * np.pi * lags[:, None] * self.frequencies) @ cross * (2 / self.size)
        best = (np.abs(analytic) / np.hypot(1, lags / (USUAL_DELAY * self.band.period))).argmax()
        matching = analytic[best] / (np.vdot(model, model) + 1e-300) or 1.0
        return SourceFit(
            source.times(np.exp(2j * np.pi * source.frequencies * lags[best]) / matching), np.zeros(2 * self.knots + 1)
        )

    def _roots(self, model: np.ndarray) -> np.ndarray:
        """Of the weights."""
        noise = self._energy(self.data - model) + WEIGHT_FLOOR * self._energy(model) + self.silence
        return self.usable / np.sqrt(noise)

    def with_ripple(self, fit: SourceFit, multiples: np.ndarray, sensitivity: np.ndarray, length: float) -> SourceFit:
        """One step with a free filter of that length, for what is not smooth: an air gun's bubble."""
        model, lags = self._spectra(multiples), filter_lags(self.band, length)
        weighting = Weighting(None, single(self._roots(model) ** 2)[None], 1.0)
        residual, column = (
            single(self._traces(each))[None] for each in (self.data - model, self._spectra(sensitivity))
        )
        taps = fitted_filters(self.backend, residual, column[:, None], weighting, lags).ravel()
        change = 1 + np.exp(-2j * np.pi * self.band.dt * fit.source.frequencies[:, None] * np.array(lags)) @ taps
        size = np.abs(change) + 1e-30
        return SourceFit(
            fit.source.times(change.conj() / (size * np.clip(size, 1 / MOST_RIPPLE, MOST_RIPPLE))), fit.changes
        )

    def improved(self, fit: SourceFit, multiples: np.ndarray, sensitivity: np.ndarray) -> SourceFit:
        """One step of Gauss and Newton, from the multiples that the fit predicts and their change with log A."""
        model = self._spectra(multiples)
        roots = self._roots(model)
        columns = (self._traces(self._spectra(sensitivity) * self._basis(self.frequencies)[:, None]) * roots).reshape(
            2 * self.knots + 1, -1
        )
        normal = (columns @ columns.T).astype(float)
        side = -columns @ (self._traces(self.data - model) * roots).ravel()
        bends = np.kron(np.eye(2, 3), np.diff(np.eye(self.knots), 2, axis=0))[:, : len(normal)]
        size = normal[: self.knots, : self.knots].sum() + 1e-30
        colours = np.eye(self.knots, len(normal)) - (np.arange(len(normal)) < self.knots) / self.knots
        penalty = size * (CURVATURE * bends.T @ bends + COLOUR * colours.T @ colours + 1e-6 * np.eye(len(normal)))
        step = np.linalg.solve(normal + penalty, side - penalty @ fit.changes)
        change, weights = step @ self._basis(fit.source.frequencies), np.abs(fit.source.steep) ** 2
        share = min(1, LONGEST_STEP / np.sqrt(np.average(np.abs(change) ** 2, weights=weights) + 1e-30))
        return SourceFit(fit.source.times(np.exp(share * change)), fit.changes + share * step)
