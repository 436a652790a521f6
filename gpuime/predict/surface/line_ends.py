"""The traces that SRME needs past the last shot of a line.

There midpoints lack their near offsets, and so most multiples lack their last bounce. Moveout from far offsets is wrong
over dips. But the sea floor changes slowly, so its reflection is borrowed from the nearest trace of the same offset,
at the midpoint m0, and moved on along its slope:

    t(m) = t(m0) + (t(m0) - t(2 m0 - m)).
"""

from dataclasses import replace

import numpy as np
import scipy.fft

from gpuime import backends
from gpuime.backends.terms import term
from gpuime.predict.areal.nearest import OFFSET_WEIGHT, NearestTraces, offsets_of
from gpuime.predict.areal.shots import Shots
from gpuime.predict.surface.long_spread import LONG, early_time, near_offset
from gpuime.signal.batch import ramp, single

TRUSTED = 4.0  # wavelengths from a recorded trace, by which a trace that moveout makes up is worth nothing
NEGLIGIBLE = 0.01  # a smaller share of a trace is not worth borrowing
SAME_OFFSET = 30.0  # the weight of offset against midpoint, for a trace from which the sea floor is borrowed
FLOOR_PERIODS = 2.5  # from its onset: the sea floor's reflection
FADED = 0.25  # of the offsets to which it is borrowed
ONSET = 0.2  # of a trace's peak


class WithTheSeaFloor:
    """Gives the traces at any pairs. Differential moveout takes that `slowness`."""

    def __init__(self, shots: Shots, slowness: np.ndarray) -> None:
        self.shots, self.slowness, self._same_offset = (
            shots,
            slowness,
            NearestTraces(shots.data, shots.pairs, SAME_OFFSET),
        )
        survey = shots.layout.survey
        # Wider bounces are rare. The sea floor may lie three times as deep as where the recipe was fitted.
        self._farthest = LONG * near_offset(survey)
        self._samples = survey.band.count(np.hypot(early_time(survey) / 2, self._farthest / survey.velocity.top))

    def __call__(self, pairs: np.ndarray) -> np.ndarray:
        shots, layout = self.shots, self.shots.layout
        traces, (distances, nearest) = shots.traces_at(pairs, slowness=self.slowness), shots.recorded.closest(pairs)
        offsets = offsets_of(pairs)
        misses = np.abs(offsets_of(shots.pairs[nearest]) - np.clip(offsets, layout.near_gap, layout.farthest))
        misses = np.maximum(misses, distances - OFFSET_WEIGHT * layout.near_gap)
        shares = single(ramp(misses / layout.wavelength / TRUSTED))
        if len(rows := np.flatnonzero(shares > NEGLIGIBLE)):
            traces[rows] *= 1 - shares[rows, None]
            shares *= single(ramp((1 - offsets / self._farthest) / FADED))
        if len(rows := np.flatnonzero(shares > NEGLIGIBLE)):
            borrowed = self._borrowed(pairs[rows])
            traces[rows, : borrowed.shape[1]] += shares[rows, None] * borrowed
        return traces

    def _borrowed(self, pairs: np.ndarray) -> np.ndarray:
        shots, band = self.shots, self.shots.layout.survey.band
        band = replace(band, samples=min(band.samples, self._samples))
        times = single(band.times / band.period)

        def floor_spectra(pairs: np.ndarray) -> np.ndarray:
            traces = self._same_offset(backends.host(shots.backend), pairs, self.slowness[: band.samples])
            sizes = np.abs(traces := shots.conditioned(traces, pairs))
            onsets = times[np.argmax(sizes >= ONSET * sizes.max(axis=1, keepdims=True), axis=1), None]
            floor = (term(onsets) - times + FLOOR_PERIODS).ramp() * traces
            return scipy.fft.rfft(floor.on(backends.host(shots.backend), band.padded_size))

        beyond = (pairs - shots.pairs[self._same_offset.closest(pairs)[1]]).mean(axis=1, keepdims=True)
        nearest, inside = floor_spectra(pairs), floor_spectra(pairs - 2 * beyond)
        phases = single(-2 * np.pi * scipy.fft.rfftfreq(band.padded_size)) * _lags(
            scipy.fft.irfft(nearest * inside.conj())
        )
        return scipy.fft.irfft(nearest * (np.cos(phases) + 1j * np.sin(phases)))[:, : band.samples]


def _lags(correlations: np.ndarray) -> np.ndarray:
    """(traces, 1), in samples: the peak of each circular correlation, by a parabola."""
    size, best = correlations.shape[1], correlations.argmax(axis=1, keepdims=True)
    before, peak, after = (np.take_along_axis(correlations, (best + step) % size, axis=1) for step in (-1, 0, 1))
    return single((best + size // 2) % size - size // 2 + (after - before) / (4 * peak - 2 * (before + after) + 1e-30))
