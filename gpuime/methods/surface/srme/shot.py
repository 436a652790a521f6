"""SRME on a 2D line. At each frequency the data is a matrix P, of receivers by sources, and its primaries are

P0 = (1 + P A)^-1 P.
"""

import numpy as np

from gpuime import backends
from gpuime.backends import Array
from gpuime.methods.patches import PatchPlan
from gpuime.methods.surface.closed_loop import PADDING
from gpuime.methods.surface.shot_source import with_the_source
from gpuime.methods.surface.wide_angles import short_filter_length
from gpuime.signal.batch import ramp, single
from gpuime.signal.line import Line
from gpuime.signal.nearest import OFFSET_WEIGHT, NearestTraces, offsets_of
from gpuime.survey.freedom.trial import Nature
from gpuime.survey.layout import Layout
from gpuime.survey.shots import Loader, Shots

TAPER = 0.1  # of the aperture: over dips, bounces lie anywhere in it
OWN_ERROR = 0.01  # see `Nature.own_error`
TRUSTED = 4.0  # wavelengths from a recorded trace, by which a trace that moveout makes up is worth nothing
NEGLIGIBLE = 0.01
SAME_OFFSET = 30.0  # the weight of offset against midpoint, for a trace from which the sea floor is borrowed
FLOOR_PERIODS = 2.5  # from its onset: the sea floor's reflection
ONSET = 0.2  # of a trace's peak


class SrmeShotPlan(PatchPlan):
    def __init__(self, layout: Layout, load: Loader, iterations: int) -> None:
        super().__init__(layout, "srme", PADDING)
        self.layout, self.source = with_the_source(layout, load)
        self.nature = Nature(longest_filter=short_filter_length(layout.survey), own_error=OWN_ERROR)

    def on_patch(self, shots: Shots, line: Line) -> np.ndarray:
        backend, patches, time = shots.backend, self.patches, self.patches.time
        blocks, identity = patches.blocks(shots, records=4, matrices=6), np.eye(len(line.x), dtype=np.float32)

        def multiples(data: Array, inverse: Array) -> Array:
            feedback = line.filtered(backend, data, inverse) + backend.constant(identity)
            return data - backend.xp.linalg.solve(feedback, data)

        traces = patches.ends_faded(line, _with_the_sea_floor(shots, line.pairs))
        spectra = time.forward(traces) * patches.taper(line, TAPER)
        inverse = self.source.inverse(time.omega[:, None], line.wavenumbers)
        return time.inverse(line.by_blocks(backend, blocks, multiples, [spectra], inverse=inverse))


def _with_the_sea_floor(shots: Shots, pairs: np.ndarray) -> np.ndarray:
    """The traces at some pairs. Past the last shot, midpoints lack their near offsets, and so the last bounce of most
    multiples. The sea floor changes slowly, so its reflection is borrowed from the nearest trace of the same offset."""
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
