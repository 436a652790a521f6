"""What a shot-domain method is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpuime.backends import Backend
from gpuime.core.depths import DepthTraces
from gpuime.core.errors import require
from gpuime.core.gathers import KEY
from gpuime.signal.batch import ramp, single
from gpuime.signal.nearest import OFFSET_WEIGHT, NearestTraces, offsets_of
from gpuime.signal.regularise import EXTENSION, grid_step
from gpuime.survey.freedom.trial import Nature
from gpuime.survey.gain import Evidence, without_gain
from gpuime.survey.sample import Survey

SIDES = ("source_xy", "receiver_xy")
BYTES_A_TRACE = 300  # for its headers, its place and the search tree
CROOKED = 0.05  # of the farthest offset: midpoints that stray less from a straight line form a 2D line


@dataclass(frozen=True)
class Prediction:
    models: list[np.ndarray]  # each as `Shots.data`
    chosen: dict[str, Any] = field(default_factory=dict)
    nature: Nature | None = None
    image: DepthTraces | None = None


def station_numbers(xy: np.ndarray, size: float = 1.0) -> np.ndarray:
    """Positions that round to the same multiple of `size` are one station."""
    x, y = np.rint(xy / size).astype(np.int64).T
    return np.unique(((x - x.min()) << 32) + (y - y.min()), return_inverse=True)[1]


@dataclass(frozen=True, eq=False)
class Shots:
    survey: Survey  # estimates from its CMP gathers
    backend: Backend
    data: np.ndarray  # (traces, samples) from time zero, of moderate scale; in memory or on disk
    table: np.ndarray  # TRACE records
    memory: int
    scratch: Callable[[], np.ndarray]  # zeros, like `data`
    say: Callable[[str], None]
    progress: Callable[[str, int, int], None]
    gain: np.ndarray | None = None  # taken out of the traces for a prediction, and put back on it

    def ungained(self, evidence: Callable[[Survey], Evidence] | None) -> "Shots":
        """With no `evidence` to estimate a gain from, only a given one is taken out."""
        if evidence is None and not self.survey.settings.gain:
            return self
        survey, gain = without_gain(self.survey, evidence)
        return replace(self, survey=survey, gain=gain)

    @cached_property
    def live(self) -> np.ndarray:
        return np.flatnonzero(self.table["live"])

    @cached_property
    def _surveyed(self) -> np.ndarray:
        return np.stack([self.table[side][self.live] for side in SIDES], axis=1)

    @cached_property
    def _frame(self) -> tuple[np.ndarray, np.ndarray]:
        """The origin, at a receiver, and the directions along and across the survey."""
        along = np.linalg.eigh(np.cov(self._surveyed.reshape(-1, 2).T))[1][:, 1]
        along = np.eye(2)[np.abs(along).argmax()] if np.abs(along).max() > 0.9999 else along
        return self._surveyed[0, 1], np.array([along, [-along[1], along[0]]])

    def local(self, xy: np.ndarray) -> np.ndarray:
        return (xy - self._frame[0]) @ self._frame[1].T

    def surveyed(self, xy: np.ndarray) -> np.ndarray:
        return xy @ self._frame[1] + self._frame[0]

    @cached_property
    def is_line(self) -> bool:
        return not self.survey.extent.is_3d and self.local(self._surveyed).mean(axis=1)[:, 1].std() < self._straight

    @property
    def _straight(self) -> float:
        return CROOKED * self.farthest

    @cached_property
    def farthest(self) -> float:
        return float(offsets_of(self._surveyed).max())

    @cached_property
    def pairs(self) -> np.ndarray:
        """(live traces, source and receiver, x and y). On a line, y is zero and every offset is kept."""
        pairs = self.local(self._surveyed)
        if self.is_line:
            half = np.copysign(offsets_of(pairs), pairs[:, 1, 0] - pairs[:, 0, 0]) / 2
            pairs[..., 0], pairs[..., 1] = pairs[..., 0].mean(axis=1, keepdims=True) + half[:, None] * [-1, 1], 0
        return pairs

    @cached_property
    def dx(self) -> float:
        from scipy.spatial import KDTree

        spacings = []
        for side in (0, 1):
            stations = station_numbers(self.pairs[:, side])
            points = np.unique(self.pairs[stations == np.bincount(stations).argmax(), 1 - side], axis=0)
            spacings += [np.median(KDTree(points).query(points, 2)[0][:, 1])]
        survey = self.survey
        unaliased = min(0.7 * survey.velocity.top / survey.band.high, self.farthest / 8)
        return grid_step(round(float(np.clip(min(spacings), 0.1, self.farthest)), 1), unaliased)

    @property
    def wavelength(self) -> float:
        return self.survey.velocity.top * self.survey.band.period

    @property
    def extension(self) -> float:
        """How far past the recorded traces others are made up, so that tapers spare the recorded ones."""
        return min(EXTENSION * self.wavelength, 0.5 * self.farthest)

    @property
    def to_line(self) -> bool:
        return bool(self.is_line) and self.survey.settings.source == "point"

    @cached_property
    def recorded(self) -> NearestTraces:
        return self.source_of(self.data)

    def source_of(self, data: np.ndarray) -> NearestTraces:
        return NearestTraces(data, self.pairs, self.live)

    @cached_property
    def _near_gap(self) -> float:
        return float(np.percentile(offsets_of(self.pairs), 1))

    def keys(self, pairs: np.ndarray) -> np.ndarray:
        """The keys of the CMP gathers under some pairs."""
        keys, rows = np.zeros(len(pairs), KEY), self.recorded.closest(pairs)[1]
        for name in ("cdp", "inline", "crossline"):
            keys[name] = self.table[name][rows]
        return keys

    def slowness(self, pairs: np.ndarray) -> np.ndarray:
        """One function for differential moveout: that of the middle pair."""
        return self.survey.moveout.slowness(self.keys(pairs[[len(pairs) // 2]]))[0]

    def traces_at(self, pairs: np.ndarray, source: NearestTraces | None = None) -> np.ndarray:
        """Muted as the settings ask. They fade where no recorded trace is near, and at the end of the record."""
        survey, band = self.survey, self.survey.band
        traces = (source or self.recorded)(survey.backend, pairs, self.slowness(pairs))
        beyond = self.recorded.closest(pairs)[0] - OFFSET_WEIGHT * self._near_gap
        traces *= single(ramp(2 - beyond / self.extension))[:, None]
        traces *= single(ramp((band.duration - band.times) / (1.2 * band.period)))
        if mute := survey.velocity.top if survey.settings.top_mute is None else survey.settings.top_mute:
            offsets, which = np.unique(offsets_of(pairs).round(), return_inverse=True)
            traces *= single(ramp((band.times - offsets[:, None] / mute) / band.period - 1))[which]
        return traces if self.gain is None else traces / self.gain

    def put(self, model: np.ndarray, own: np.ndarray, traces: np.ndarray, pairs: np.ndarray) -> None:
        """From `traces` at `pairs` to the live traces numbered `own`."""
        moved = NearestTraces(traces, pairs)(self.survey.backend, self.pairs[own], self.slowness(pairs))
        model[self.live[own]] = moved if self.gain is None else moved * self.gain

    def frequencies_a_block(self, fixed: float, each: float, count: int, on_device: float = 0) -> int:
        """States the need, given in bytes for the method and for each frequency of a block; or refuses."""
        fixed += BYTES_A_TRACE * len(self.table)
        require(
            fixed + each <= self.memory,
            f"--domain shot needs {(fixed + each) / 2**20 + 1:,.0f} MB, but may use {self.memory / 2**20:,.0f} MB. "
            "Give more with --memory, cut the far offsets or late times, or use the CMP form.",
        )
        room = self.backend.batch_bytes() * (self.backend.lanes if self.backend.name == "cuda" else 1) - on_device
        require(
            self.backend.name != "cuda" or each <= 1.6 * room,
            f"--domain shot needs {(on_device + each) / 2**20:,.0f} MB on the GPU, which has too little free. "
            "Cut the far offsets, or choose --backend numba.",
        )
        size = int(np.clip(min(room, self.memory - fixed) // each, 1, count))
        self.say(f"Memory: about {(fixed + size * each) / 2**20:,.0f} MB, in blocks of {size} of {count} frequencies.")
        return size
