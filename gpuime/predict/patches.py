"""A 2D line, cut into overlapping patches so that memory follows the spread and not the line's length."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from gpuime import backends
from gpuime.backends import Array
from gpuime.predict.areal.layout import Box, Layout
from gpuime.predict.areal.line import Line
from gpuime.predict.areal.nearest import NearestTraces, offsets_of
from gpuime.predict.areal.scratch import PIECE, Rows, Spectra, pieces
from gpuime.predict.areal.shots import Prediction, Shots
from gpuime.predict.base import ShotPlan
from gpuime.recipe.quantities import Amplitudes
from gpuime.signal.batch import ramp, single
from gpuime.signal.frequencies import DAMPING, TimeTransform
from gpuime.subtraction.filters import Shaping

OVER_DIPS = 0.75  # cos(2 a) for a floor that dips by a = 20 degrees: so early is its multiple, up dip
SHAPED = 200  # traces that fit the filter between iterations
LEAST_NODES = 128  # that a patch predicts for, so that its halo is worth the while
ELEMENT_BYTES = 10  # a complex float, and a quarter more for the libraries' own copies
BYTES_A_PAIR = 200  # for its places, its tapers and a search tree
PIECES_AT_ONCE = 8  # copies of a piece of traces, as it is moved, windowed and transformed
SHAPED_APERTURE = 0.7  # further out the prediction is tapered, and would mislead the filter
BEST_RECORDED = 10  # the percentile of traces, by their distance from recorded ones, that may fit it


class Patches:
    """The nodes of the patch around any tile."""

    def __init__(self, layout: Layout, padding: float, spreads: int = 1) -> None:
        """The record is padded by that fraction. A patch predicts for so many spreads of midpoints."""
        band, self.dx = layout.survey.band, layout.dx
        self.time = TimeTransform(band, padding * band.duration, DAMPING, layout.to_line)
        self.aperture = min(layout.farthest, layout.survey.velocity.top * band.duration) + layout.extension
        self.reach, self.fading = int(self.aperture / self.dx), int(layout.extension / self.dx) + 1
        self._first = int(np.floor(layout.stations[0, 0] / self.dx)) - self.fading
        self._total = int(np.ceil(layout.stations[1, 0] / self.dx)) + self.fading + 1 - self._first
        inner, halo = max(spreads * self.reach, LEAST_NODES), self.reach // 2 + 2 * self.fading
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


class Patch:
    """The traces of one patch. They pass through memory a piece at a time, and its spectra a block at a time."""

    def __init__(self, patches: Patches, shots: Shots) -> None:
        self.shots, self.time, self.aperture, self._fading = shots, patches.time, patches.aperture, patches.fading
        self.line = line = patches.line(shots.tile)
        self.pieces, self.slowness = pieces(len(line.pairs)), shots.slowness(line.pairs)
        self.offsets, nodes = offsets_of(line.pairs), np.arange(len(line.x))
        fade = single(ramp((np.minimum(nodes, nodes[::-1]) + 1) / self._fading))
        self.ends = (fade[line.first] * fade[line.second])[:, None]  # a taper for stations near an end of the patch

    def traces(self, piece: slice) -> np.ndarray:
        """The traces of some pairs of source and receiver, made from the nearest recorded ones."""
        return self.shots.traces_at(self.line.pairs[piece], slowness=self.slowness) * self.ends[piece]

    def rows(self) -> Rows:
        """Zeros, for a trace at each pair."""
        return self.shots.room.rows(len(self.line.pairs), self.time.band.samples)

    def spectra(self, of_piece: Callable[[slice], np.ndarray] | None = None) -> Spectra:
        """What that function gives for each piece, or else zeros."""
        spectra = self.shots.room.spectra(len(self.time.frequencies), len(self.line.pairs))
        if of_piece:
            for piece in self.shots.paced("Transforming traces, pieces", self.pieces):
                spectra.put(piece, of_piece(piece))
        return spectra

    def taper(self, fraction: float) -> np.ndarray:
        """Fades out that fraction of the aperture."""
        return single(ramp((1 - self.offsets / self.aperture) / fraction))

    def blocks(self, elements: int, more: float = 0) -> list[slice]:
        """For a method that holds so many complex numbers a frequency, and `more` bytes."""
        fixed = BYTES_A_PAIR * len(self.line.pairs) + 4 * PIECES_AT_ONCE * PIECE * self.time.size + more
        each = ELEMENT_BYTES * (elements + 4 * len(self.line.pairs))
        return self.time.blocks(self.shots.frequencies_a_block(fixed, each, len(self.time.frequencies), more))

    def by_blocks(
        self,
        blocks: list[slice],
        function: Callable[..., Array],
        inputs: list[Spectra],
        out: Spectra,
        **others: np.ndarray,
    ) -> Spectra:
        """function(*inputs, **others), all with frequency first, into `out`. One upload and one download a block."""
        backend = self.shots.backend
        for block in self.shots.paced("Predicting frequencies, blocks", blocks):
            named = {str(number): each[block] for number, each in enumerate(inputs)}
            arrays = backend.upload(named | {name: values[block] for name, values in others.items()})
            matrices = [arrays.pop(name) for name in named]
            with backend.flush_to_zero():
                out[block] = backend.download(function(*matrices, **arrays))
        return out

    def shaper(self, shaping: Shaping) -> tuple[np.ndarray, Callable[..., np.ndarray]]:
        """Some pairs that were recorded; and a function that, given their traces, the spectra of a model and a window,
        returns the filter (frequencies, 1) that shapes the one to the other."""
        line, distances = self.line, self.shots.recorded.closest(self.line.pairs)[0]
        central = np.minimum(line.first, len(line.x) - line.second) >= min(2 * self._fading, len(line.x) // 4)
        tapered = ~central | (self.offsets > SHAPED_APERTURE * self.aperture)
        doubt = np.maximum(distances / line.dx, 1) + 100 * tapered  # in nodes; those come last
        good = np.flatnonzero(doubt <= np.percentile(doubt, BEST_RECORDED))

        def shape(traces: np.ndarray, model: np.ndarray, window: np.ndarray) -> np.ndarray:
            pair = (traces * window, self.time.inverse(model) * window)
            return shaping(backends.host(self.shots.backend), pair[0][None], pair[1][None])[0].T

        return np.sort(np.random.default_rng(0).permutation(good)[:SHAPED]), shape


class PatchPlan(ShotPlan):
    """A shot-domain plan for a straight line, which predicts between the nodes of a patch."""

    whole_tiles = True

    def __init__(self, layout: Layout, amplitudes: Amplitudes, padding: float, spreads: int = 1) -> None:
        super().__init__(layout, amplitudes)
        self.patches = Patches(layout, padding, spreads)
        self.tile_size, self.chosen["nodes a patch"] = self.patches.tile_size, self.patches.nodes

    def around(self, tile: Box) -> Box:
        return self.patches.around(tile)

    def predict(self, shots: Shots) -> Prediction:
        """Only the pairs that its own traces are made from return to time."""
        patch, own = Patch(self.patches, shots), np.flatnonzero(shots.own)
        multiples, pairs = self.on_patch(patch), patch.line.pairs
        needed = np.unique(NearestTraces(np.empty(0), pairs).terms(shots.pairs[own])[0])
        traces = shots.room.rows(len(needed), shots.data.shape[1])
        for piece in shots.paced("Returning to time, pieces", pieces(len(needed))):
            traces[piece] = multiples(needed[piece])
        shots.put(model := shots.scratch(), own, traces, pairs[needed], patch.slowness)
        return Prediction([model])

    @abstractmethod
    def on_patch(self, patch: Patch) -> Callable[[np.ndarray], np.ndarray]:
        """A function that gives the multiples at some of the line's pairs, by their numbers in ascending order."""
