"""A 2D line, cut into overlapping patches so that memory follows the spread and not the line's length."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from gpuime import backends
from gpuime.predict.areal.layout import Box, Layout
from gpuime.predict.areal.line import Line
from gpuime.predict.areal.nearest import offsets_of
from gpuime.predict.areal.shots import Prediction, Shots
from gpuime.predict.base import ShotPlan
from gpuime.recipe.quantities import Amplitudes
from gpuime.signal.batch import ramp, single
from gpuime.signal.frequencies import DAMPING, TimeTransform
from gpuime.subtraction.filters import Shaping

OVER_DIPS = 0.75  # cos(2 a) for a floor that dips by a = 20 degrees: so early is its multiple, up dip
SHAPED = 200  # traces that fit the filter between iterations
LEAST_NODES = 128  # that a patch predicts for, so that its halo is worth the while
MATRIX_BYTES = 10  # an element: a complex float, and a quarter more for the libraries' own copies
SHAPED_APERTURE = 0.7  # further out the prediction is tapered, and would mislead the filter
BEST_RECORDED = 10  # the percentile of traces, by their distance from recorded ones, that may fit it


class Patches:
    """The nodes of the patch around any tile."""

    def __init__(self, layout: Layout, padding: float) -> None:
        """The record is padded by that fraction."""
        band, self.dx = layout.survey.band, layout.dx
        self.time = TimeTransform(band, padding * band.duration, DAMPING, layout.to_line)
        self.aperture = min(layout.farthest, layout.survey.velocity.top * band.duration) + layout.extension
        self.reach, self._fading = int(self.aperture / self.dx), int(layout.extension / self.dx) + 1
        self._first = int(np.floor(layout.stations[0, 0] / self.dx)) - self._fading
        self._total = int(np.ceil(layout.stations[1, 0] / self.dx)) + self._fading + 1 - self._first
        inner, halo = max(self.reach, LEAST_NODES), self.reach // 2 + 2 * self._fading
        self.nodes = min(self._total, inner + 2 * halo)
        self.tile_size = np.inf if self.nodes == self._total else inner * self.dx

    def _x(self, tile: Box) -> np.ndarray:
        start = np.clip(round(tile[:, 0].mean() / self.dx - self.nodes / 2) - self._first, 0, self._total - self.nodes)
        return (self._first + start + np.arange(self.nodes)) * self.dx

    def around(self, tile: Box) -> Box:
        """The midpoints of a tile's patch."""
        return np.c_[self._x(tile)[[0, -1]], [-np.inf, np.inf]]

    def line(self, tile: Box) -> Line:
        """The nodes of a tile's patch."""
        return Line(self._x(tile), self.reach)

    def ends_faded(self, line: Line, traces: np.ndarray) -> np.ndarray:
        """Tapers those traces, in place, whose source or receiver lies near an end of the patch."""
        inside = np.minimum(np.arange(self.nodes), np.arange(self.nodes)[::-1]) + 1
        fade = single(ramp(inside / self._fading))
        traces *= (fade[line.first] * fade[line.second])[:, None]
        return traces

    def blocks(self, shots: Shots, records: float, matrices: int, more: float = 0) -> list[slice]:
        """For a method that holds so many copies of a patch, so many matrices a frequency, and `more` bytes."""
        copy = 4 * self.nodes * (self.reach + 1) * self.time.size
        each, count = MATRIX_BYTES * matrices * self.nodes**2, len(self.time.frequencies)
        return self.time.blocks(shots.frequencies_a_block(records * copy + more, each, count, more))

    def taper(self, line: Line, fraction: float) -> np.ndarray:
        """Fades out that fraction of the aperture."""
        return single(ramp((1 - offsets_of(line.pairs) / self.aperture) / fraction))

    def shaper(self, shots: Shots, line: Line, shaping: Shaping) -> Callable[..., np.ndarray]:
        """Gives the filter (frequencies, 1) that shapes a model's spectra to traces, where both are recorded."""
        distances, offsets = shots.recorded.closest(line.pairs)[0], offsets_of(line.pairs)
        central = np.minimum(line.first, len(line.x) - line.second) >= min(2 * self._fading, len(line.x) // 4)
        tapered = ~central | (offsets > SHAPED_APERTURE * self.aperture)
        doubt = np.maximum(distances / line.dx, 1) + 100 * tapered  # in nodes; those come last
        good = np.flatnonzero(doubt <= np.percentile(doubt, BEST_RECORDED))
        some = np.sort(np.random.default_rng(0).permutation(good)[:SHAPED])

        def shape(traces: np.ndarray, model: np.ndarray, window: np.ndarray) -> np.ndarray:
            pair = (traces[some] * window[some], self.time.inverse(model[:, some]) * window[some])
            return shaping(backends.host(shots.backend), pair[0][None], pair[1][None])[0].T

        return shape


class PatchPlan(ShotPlan):
    """A shot-domain plan for a straight line, which predicts between the nodes of a patch."""

    whole_tiles = True

    def __init__(self, layout: Layout, amplitudes: Amplitudes, padding: float) -> None:
        super().__init__(layout, amplitudes)
        self.patches = Patches(layout, padding)
        self.tile_size, self.chosen["nodes a patch"] = self.patches.tile_size, self.patches.nodes

    def around(self, tile: Box) -> Box:
        return self.patches.around(tile)

    def predict(self, shots: Shots) -> Prediction:
        line = self.patches.line(shots.tile)
        multiples, model = self.on_patch(shots, line), shots.scratch()
        shots.put(model, np.flatnonzero(shots.own), multiples, line.pairs)
        return Prediction([model])

    @abstractmethod
    def on_patch(self, shots: Shots, line: Line) -> np.ndarray:
        """The multiples at the line's pairs."""
