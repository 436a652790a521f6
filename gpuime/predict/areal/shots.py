"""What a shot-domain method is given, a tile of the survey at a time, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpuime import backends
from gpuime.backends import Backend
from gpuime.core.depths import DepthTraces
from gpuime.core.errors import require
from gpuime.core.gathers import KEY
from gpuime.predict.areal.layout import Box, Layout
from gpuime.predict.areal.nearest import OFFSET_WEIGHT, NearestTraces, offsets_of
from gpuime.signal.batch import ramp, single

BYTES_A_TRACE = 300  # for its headers, its place and the search tree


@dataclass(frozen=True)
class Prediction:
    """The multiples of a tile."""

    models: list[np.ndarray]  # each as `Shots.data`; only the tile's own traces count
    image: DepthTraces | None = None  # placed in the survey's own frame


@dataclass(frozen=True, eq=False)
class Shots:
    """The live traces whose midpoints lie in a tile, and those around it that their prediction needs."""

    layout: Layout
    backend: Backend
    tile: Box
    data: np.ndarray  # (traces, samples) from time zero, of moderate scale; in memory or on disk
    table: np.ndarray  # TRACE records
    memory: int
    scratch: Callable[[], np.ndarray]  # zeros, like `data`
    say: Callable[[str], None]
    progress: Callable[[str, int, int], None]
    wanted: np.ndarray | bool = True  # False for the traces whose multiples nobody needs

    @cached_property
    def pairs(self) -> np.ndarray:
        """(traces, source and receiver, x and y) in the survey's own frame, m."""
        return self.layout.frame.pairs(self.table)

    @cached_property
    def own(self) -> np.ndarray:
        """The traces whose multiples are to be predicted."""
        return inside(self.tile, self.pairs.mean(axis=1)) & self.wanted

    @cached_property
    def recorded(self) -> NearestTraces:
        """The search for the nearest of its traces."""
        return NearestTraces(self.data, self.pairs)

    def keys(self, pairs: np.ndarray) -> np.ndarray:
        """The keys of the CMP gathers under some pairs."""
        keys, rows = np.zeros(len(pairs), KEY), self.recorded.closest(pairs)[1]
        for name in ("cdp", "inline", "crossline"):
            keys[name] = self.table[name][rows]
        return keys

    def slowness(self, pairs: np.ndarray) -> np.ndarray:
        """One function for differential moveout: that of the middle pair."""
        return self.layout.survey.moveout.slowness(self.keys(pairs[[len(pairs) // 2]]))[0]

    def traces_at(self, pairs: np.ndarray, source: NearestTraces | None = None) -> np.ndarray:
        """They fade where no recorded trace is near."""
        layout = self.layout
        traces = (source or self.recorded)(backends.host(self.backend), pairs, self.slowness(pairs))
        beyond = self.recorded.closest(pairs)[0] - OFFSET_WEIGHT * layout.near_gap
        traces *= single(ramp(2 - beyond / layout.extension))[:, None]
        return self.conditioned(traces, pairs)

    def conditioned(self, traces: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """Muted as the settings ask, faded at the end of the record, and without their gain."""
        survey, band = self.layout.survey, self.layout.survey.band
        traces *= single(band.end_taper)
        offsets, which = np.unique(offsets_of(pairs).round(), return_inverse=True)
        traces *= single(survey.top_mute(offsets))[which]
        return traces if self.layout.gain is None else traces / self.layout.gain

    def put(self, model: np.ndarray, rows: np.ndarray, traces: np.ndarray, pairs: np.ndarray) -> None:
        """From `traces` at `pairs` to those rows of a model."""
        moved = NearestTraces(traces, pairs)(backends.host(self.backend), self.pairs[rows], self.slowness(pairs))
        model[rows] = moved if self.layout.gain is None else moved * self.layout.gain

    def claim(self, on_the_host: float, on_the_device: float) -> None:
        """Refuses if those bytes are not to be had."""
        on_the_host += BYTES_A_TRACE * len(self.table)
        require(
            on_the_host <= self.memory,
            f"--domain shot needs {on_the_host / 2**20 + 1:,.0f} MB, but may use {self.memory / 2**20:,.0f} MB. "
            "Give more with --memory, cut the far offsets or late times, or use the CMP form.",
        )
        require(
            self.backend.name != "cuda" or on_the_device <= 1.6 * self._room,
            f"--domain shot needs {on_the_device / 2**20:,.0f} MB on the GPU, which has too little free. "
            "Cut the far offsets, or choose --backend numba.",
        )

    @property
    def _room(self) -> int:
        return self.backend.batch_bytes() * (self.backend.lanes if self.backend.name == "cuda" else 1)

    def frequencies_a_block(self, fixed: float, each: float, count: int, on_device: float = 0) -> int:
        """States the need, given in bytes for the method and for each frequency of a block; or refuses."""
        self.claim(fixed + each, on_device + each)
        fixed, room = fixed + BYTES_A_TRACE * len(self.table), self._room - on_device
        size = int(np.clip(min(room, self.memory - fixed) // each, 1, count))
        self.say(f"Memory: about {(fixed + size * each) / 2**20:,.0f} MB, in blocks of {size} of {count} frequencies.")
        return size


def inside(box: Box, xy: np.ndarray) -> np.ndarray:
    """Which places lie in the box. Its upper edges belong to the next."""
    return ((box[0] <= xy) & (xy < box[1])).all(axis=-1)


Loader = Callable[[Layout, Box, Box], Shots]  # of a tile, with the traces whose midpoints lie in a wider box
