"""A 2D line, cut into overlapping patches so that memory follows the spread and not the line's length."""

from collections.abc import Callable

import numpy as np

from gpuime.core.errors import require
from gpuime.signal.batch import ramp, single
from gpuime.signal.frequencies import TimeTransform
from gpuime.signal.line import Line
from gpuime.signal.matching.filters import Shaping
from gpuime.signal.nearest import offsets_of
from gpuime.survey.shots import Shots

SHAPED = 200  # traces that fit the filter between iterations


class Patches:
    def __init__(self, shots: Shots, name: str, padding: float) -> None:
        """The record is padded by that fraction."""
        require(
            shots.is_line,
            f"{name} with --domain shot needs one straight 2D line, but these traces cover an area. Use its CMP form.",
        )
        self.shots, band, dx = shots, shots.survey.band, shots.dx
        self.time = TimeTransform(band, padding * band.duration, 100, shots.to_line)
        self.aperture = min(shots.farthest, shots.survey.velocity.top * band.duration) + shots.extension
        self.reach, self._fading = int(self.aperture / dx), int(shots.extension / dx) + 1
        self._first = int(np.floor(shots.pairs[..., 0].min() / dx)) - self._fading
        self._total = int(np.ceil(shots.pairs[..., 0].max() / dx)) + self._fading + 1 - self._first
        self._halo = self.reach // 2 + 2 * self._fading
        self.nodes = min(self._total, max(self.reach, 128) + 2 * self._halo)
        self.chosen = {"domain": "shot", "grid (m)": round(dx, 2), "nodes a patch": self.nodes}

    def blocks(self, records: float, matrices: int, more: float = 0) -> list[slice]:
        """For a method that holds so many copies of a patch, so many matrices a frequency, and `more` bytes."""
        copy = 4 * self.nodes * (self.reach + 1) * self.time.size
        each, count = 10 * matrices * self.nodes**2, len(self.time.frequencies)
        return self.time.blocks(self.shots.frequencies_a_block(records * copy + more, each, count, more))

    def predict(self, method: Callable[[Line, np.ndarray], np.ndarray]) -> np.ndarray:
        """`method` gives the multiples of the traces at a line's pairs, and may use those up."""
        shots, spare = self.shots, self._total - self.nodes
        starts = np.linspace(0, spare, -(-spare // max(self.nodes - 2 * self._halo, 1)) + 1).round() + self._first
        centres = (starts + self.nodes / 2) * shots.dx
        owner = np.searchsorted((centres[1:] + centres[:-1]) / 2, shots.pairs[..., 0].mean(axis=1))
        model, inside = shots.scratch(), np.minimum(np.arange(self.nodes), np.arange(self.nodes)[::-1]) + 1
        fade = single(ramp(inside / self._fading))
        for number, start in enumerate(starts):
            shots.progress("Predicting patches", number, len(starts))
            if len(own := np.flatnonzero(owner == number)):
                line = Line((start + np.arange(self.nodes)) * shots.dx, self.reach)
                traces = shots.traces_at(line.pairs)
                traces *= (fade[line.first] * fade[line.second])[:, None]
                shots.put(model, own, method(line, traces), line.pairs)
        return model

    def taper(self, line: Line, fraction: float) -> np.ndarray:
        """Fades out that fraction of the aperture."""
        return single(ramp((1 - offsets_of(line.pairs) / self.aperture) / fraction))

    def shaper(self, line: Line, shaping: Shaping) -> Callable[..., np.ndarray]:
        """Gives the filter (frequencies, 1) that shapes a model's spectra to traces, where both are recorded."""
        distances, offsets = self.shots.recorded.closest(line.pairs)[0], offsets_of(line.pairs)
        central = np.minimum(line.first, len(line.x) - line.second) >= min(2 * self._fading, len(line.x) // 4)
        doubt = np.maximum(distances / line.dx, 1) + 100 * (~central | (offsets > 0.7 * self.aperture))
        good = np.flatnonzero(doubt <= np.percentile(doubt, 10))
        some = np.sort(np.random.default_rng(0).permutation(good)[:SHAPED])

        def shape(traces: np.ndarray, model: np.ndarray, window: np.ndarray | None = None) -> np.ndarray:
            kept = 1 if window is None else window[some]
            pair = (traces[some] * kept, self.time.inverse(model[:, some]) * kept)
            return shaping(self.shots.survey.backend, pair[0][None], pair[1][None])[0].T

        return shape
