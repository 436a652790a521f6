"""The traces that SRME needs past the last shot of a line.

There midpoints lack their near offsets, and so most multiples lack their last bounce. Moveout from far offsets is wrong
over dips. But the sea floor changes slowly, so its reflection is borrowed from the nearest trace of the same offset.
"""

import numpy as np

from gpuime import backends
from gpuime.signal.batch import ramp, single
from gpuime.signal.nearest import OFFSET_WEIGHT, NearestTraces, offsets_of
from gpuime.survey.shots import Shots

TRUSTED = 4.0  # wavelengths from a recorded trace, by which a trace that moveout makes up is worth nothing
NEGLIGIBLE = 0.01
SAME_OFFSET = 30.0  # the weight of offset against midpoint, for a trace from which the sea floor is borrowed
FLOOR_PERIODS = 2.5  # from its onset: the sea floor's reflection
ONSET = 0.2  # of a trace's peak


def with_the_sea_floor(shots: Shots, pairs: np.ndarray) -> np.ndarray:
    """The traces at some pairs."""
    layout, band, traces = shots.layout, shots.layout.survey.band, shots.traces_at(pairs)
    distances, nearest = shots.recorded.closest(pairs)
    wanted = np.clip(offsets_of(pairs), layout.near_gap, layout.farthest)
    misses = np.abs(offsets_of(shots.pairs[nearest]) - wanted)
    shares = single(
        ramp((np.maximum(misses, distances - OFFSET_WEIGHT * layout.near_gap) / layout.wavelength) / TRUSTED)
    )
    rows = np.flatnonzero(shares > NEGLIGIBLE)
    if len(rows):
        same_offset = NearestTraces(shots.data, shots.pairs, SAME_OFFSET)
        borrowed = same_offset(backends.host(shots.backend), pairs[rows], shots.slowness(pairs))
        borrowed = shots.conditioned(borrowed, pairs[rows])
        onsets = np.argmax(np.abs(borrowed) >= ONSET * np.abs(borrowed).max(axis=1, keepdims=True), axis=1)
        floor = ramp(single((band.times[onsets, None] - band.times) / band.period) + FLOOR_PERIODS)
        traces[rows] += shares[rows, None] * (floor * borrowed - traces[rows])
    return traces
