"""The traces that SRME needs past the last shot of a line.

There midpoints lack their near offsets, and so most multiples lack their last bounce. Moveout from far offsets is wrong
over dips. But the sea floor changes slowly, so its reflection is borrowed from the nearest trace of the same offset,
at the midpoint m0, and moved on along its slope:

    t(m) = t(m0) + (t(m0) - t(2 m0 - m)).
"""

import numpy as np
import scipy.fft

from gpuime import backends
from gpuime.predict.areal.nearest import OFFSET_WEIGHT, NearestTraces, offsets_of
from gpuime.predict.areal.shots import Shots
from gpuime.signal.batch import ramp, single

TRUSTED = 4.0  # wavelengths from a recorded trace, by which a trace that moveout makes up is worth nothing
NEGLIGIBLE = 0.01  # a smaller share of a trace is not worth borrowing
SAME_OFFSET = 30.0  # the weight of offset against midpoint, for a trace from which the sea floor is borrowed
FLOOR_PERIODS = 2.5  # from its onset: the sea floor's reflection
ONSET = 0.2  # of a trace's peak


def with_the_sea_floor(shots: Shots, pairs: np.ndarray) -> np.ndarray:
    """The traces at some pairs."""
    layout, traces = shots.layout, shots.traces_at(pairs)
    distances, nearest = shots.recorded.closest(pairs)
    wanted = np.clip(offsets_of(pairs), layout.near_gap, layout.farthest)
    misses = np.abs(offsets_of(shots.pairs[nearest]) - wanted)
    shares = single(
        ramp((np.maximum(misses, distances - OFFSET_WEIGHT * layout.near_gap) / layout.wavelength) / TRUSTED)
    )
    rows = np.flatnonzero(shares > NEGLIGIBLE)
    if len(rows):
        traces[rows] += shares[rows, None] * (_borrowed(shots, pairs[rows], shots.slowness(pairs)) - traces[rows])
    return traces


def _borrowed(shots: Shots, pairs: np.ndarray, slowness: np.ndarray) -> np.ndarray:
    band, same_offset = shots.layout.survey.band, NearestTraces(shots.data, shots.pairs, SAME_OFFSET)

    def floor_spectra(pairs: np.ndarray) -> np.ndarray:
        traces = shots.conditioned(same_offset(backends.host(shots.backend), pairs, slowness), pairs)
        onsets = np.argmax(np.abs(traces) >= ONSET * np.abs(traces).max(axis=1, keepdims=True), axis=1)
        floor = ramp(single((band.times[onsets, None] - band.times) / band.period) + FLOOR_PERIODS)
        return scipy.fft.rfft(floor * traces, band.padded_size)

    beyond = (pairs - shots.pairs[same_offset.closest(pairs)[1]]).mean(axis=1, keepdims=True)
    nearest, inside = floor_spectra(pairs), floor_spectra(pairs - 2 * beyond)
    delays = _lags(scipy.fft.irfft(nearest * inside.conj()))
    nearest *= np.exp(single(-2j * np.pi * scipy.fft.rfftfreq(band.padded_size)) * delays)
    return scipy.fft.irfft(nearest)[:, : band.samples]


def _lags(correlations: np.ndarray) -> np.ndarray:
    """(traces, 1), in samples: the peak of each circular correlation, by a parabola."""
    size, best = correlations.shape[1], correlations.argmax(axis=1, keepdims=True)
    before, peak, after = (np.take_along_axis(correlations, (best + step) % size, axis=1) for step in (-1, 0, 1))
    return single((best + size // 2) % size - size // 2 + (after - before) / (4 * peak - 2 * (before + after) + 1e-30))
