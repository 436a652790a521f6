"""What a shot-domain method is given, a tile of the survey at a time, and what it gives back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpuime import backends
from gpuime.backends import Backend
from gpuime.core.depths import DepthTraces
from gpuime.core.errors import require
from gpuime.core.gathers import KEY
from gpuime.predict.areal.layout import Box, Layout
from gpuime.predict.areal.nearest import OFFSET_WEIGHT, NearestTraces, offsets_of
from gpuime.predict.areal.scratch import Picked, Rows, Scratch, pieces
from gpuime.signal.batch import ramp, single

BYTES_A_TRACE = 300  # for its headers, its place and the search tree


@dataclass(frozen=True)
class Prediction:
    """The multiples of a tile."""

    models: list[Rows]  # each as `Shots.data`; only the tile's own traces count
    image: DepthTraces | None = None  # placed in the survey's own frame


@dataclass(frozen=True, eq=False)
class Shots:
    """The live traces whose midpoints lie in a tile, and those around it that their prediction needs."""

    layout: Layout
    backend: Backend
    tile: Box
    data: Rows | Picked  # (traces, samples) from time zero, of moderate scale
    table: np.ndarray  # TRACE records
    room: Scratch
    say: Callable[[str], None]
    progress: Callable[[str, int, int], None]
    paced: Callable[..., Iterator[Any]]  # see `Observer.paced`. Work whose item is left out must do no harm
    wanted: np.ndarray | bool = True  # False for the traces whose multiples nobody needs

    def scratch(self) -> Rows:
        """Room for traces like `data`, filled with zeros."""
        return self.room.rows(*self.data.shape)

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

    def traces_at(
        self, pairs: np.ndarray, source: NearestTraces | None = None, slowness: np.ndarray | None = None
    ) -> np.ndarray:
        """They fade where no recorded trace is near. `slowness` is that of their middle, unless it is given."""
        layout, out = self.layout, np.zeros((len(pairs), self.data.shape[1]), np.float32)
        beyond = self.recorded.closest(pairs)[0] - OFFSET_WEIGHT * layout.near_gap
        weights, slowness = (
            single(ramp(2 - beyond / layout.extension)),
            self.slowness(pairs) if slowness is None else slowness,
        )
        if len(near := np.flatnonzero(weights)):
            traces = (source or self.recorded)(backends.host(self.backend), pairs[near], slowness, weights[near])
            out[near] = self.conditioned(traces, pairs[near])
        return out

    def conditioned(self, traces: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """Muted as the settings ask, faded at the end of the record, and without their gain. They may end early."""
        survey, band = self.layout.survey, self.layout.survey.band
        traces *= single(band.end_taper / (1 if self.layout.gain is None else self.layout.gain))[: traces.shape[1]]
        if survey.settings.top_mute != 0:
            offsets, which = np.unique(offsets_of(pairs).round(), return_inverse=True)
            traces *= single(survey.top_mute(offsets))[which, : traces.shape[1]]
        return traces

    def put(self, model: Rows, rows: np.ndarray, traces: Rows, pairs: np.ndarray, slowness: np.ndarray) -> None:
        """From `traces` at `pairs` to those rows of a model, by differential moveout with that `slowness`."""
        source = NearestTraces(traces, pairs)
        for some in self.paced("", [rows[piece] for piece in pieces(len(rows))]):
            moved = source(backends.host(self.backend), self.pairs[some], slowness)
            model[some] = moved if self.layout.gain is None else moved * self.layout.gain

    def claim(self, on_the_host: float, on_the_device: float) -> None:
        """Refuses if those bytes are not to be had."""
        on_the_host += BYTES_A_TRACE * len(self.table)
        require(
            on_the_host <= self.room.memory,
            f"--domain shot needs {on_the_host / 2**20 + 1:,.0f} MB, but may use {self.room.memory / 2**20:,.0f} MB. "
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

    @property
    def spare(self) -> int:
        """The bytes that may stay on the back end throughout."""
        return min(self.room.memory, self._room) if self.backend.name == "cuda" else self.room.memory

    def frequencies_a_block(self, fixed: float, each: float, count: int, on_device: float = 0) -> int:
        """States the need, given in bytes for the method and for each frequency of a block; or refuses."""
        self.claim(fixed + each, on_device + each)
        fixed, room = fixed + BYTES_A_TRACE * len(self.table), self._room - on_device
        size = int(np.clip(min(room, (self.room.memory - fixed) / 2) // each, 1, count))
        self.say(f"Memory: about {(fixed + size * each) / 2**20:,.0f} MB, in blocks of {size} of {count} frequencies.")
        return size


def inside(box: Box, xy: np.ndarray) -> np.ndarray:
    """Which places lie in the box. Its upper edges belong to the next."""
    return ((box[0] <= xy) & (xy < box[1])).all(axis=-1)


Loader = Callable[[Layout, Box, Box], Shots]  # of a tile, with the traces whose midpoints lie in a wider box
