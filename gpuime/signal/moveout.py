"""Normal moveout of a batch's own traces."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.steps.polarity import STRETCH
from gpuime.core.gathers import KEY
from gpuime.core.picks import Velocity
from gpuime.signal.batch import Batch, Geometry, Tables, ramp, single
from gpuime.signal.spectrum import Band

MUTE_SLOPE = 5  # the mute of NMO's stretch rises over a fifth of a unit of stretch


@dataclass(frozen=True)
class Moveout:
    band: Band
    velocity: Velocity

    def slowness(self, keys: np.ndarray) -> np.ndarray:
        """(samples per metre)^2 against zero-offset time, for each gather."""
        if len(self.velocity.functions) == 1:
            return self._everywhere.repeat(len(keys), axis=0)
        return self._at(keys)

    def _at(self, keys: np.ndarray) -> np.ndarray:
        return single(self.velocity.squared_slowness(keys, self.band.times) / self.band.dt**2)

    @cached_property
    def _everywhere(self) -> np.ndarray:
        return self._at(np.zeros(1, KEY))

    def tables(self, geometry: Geometry) -> Tables:
        shape = (*geometry.traces.shape, 1)
        return {
            "slowness": self.slowness(geometry.keys),
            "offsets": single(geometry.traces["offsets"]),
            "own rows": np.arange(geometry.traces.size, dtype=np.int32).reshape(shape),
            "own weights": single(geometry.traces["live"]).reshape(shape),
        }

    def apply(self, batch: Batch, traces: Array) -> Array:
        """Flatten the first gathers of the batch, given as (gathers, fold, samples)."""
        return self._move(batch, traces, 1, batch.tables["slowness"][: len(traces), None])

    def undo(self, batch: Batch, traces: Array) -> Array:
        slowness, offsets = (batch.tables[name][: len(traces)] for name in ("slowness", "offsets"))
        return self._move(batch, traces, -1, batch.backend.moveout_slowness(slowness, offsets**2))

    def _move(self, batch: Batch, traces: Array, sign: int, slowness: Array) -> Array:
        rows, weights, offsets = (batch.tables[name][: len(traces)] for name in ("own rows", "own weights", "offsets"))
        flat = traces.reshape(-1, traces.shape[-1])
        return batch.backend.moveout_stack(flat, rows, weights, sign * offsets[:, :, None] ** 2, slowness)


def corrected(
    backend: Backend, traces: np.ndarray, offsets: np.ndarray, slowness: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Traces after NMO and a mute of its stretch, and that mute. `slowness` is in (samples per metre)^2."""
    squares = (offsets[:, None] ** 2).astype(np.float32)
    rows = np.arange(len(traces), dtype=np.int32)[None, :, None]
    flat = backend.moveout_stack(traces, rows, np.ones(rows.shape, np.float32), squares[None], slowness[None, None])[0]
    times = np.arange(len(slowness), dtype=np.float32) + 1e-3
    weights = ramp(MUTE_SLOPE * (STRETCH - np.sqrt(1 + squares * slowness / times**2)))
    return flat * weights, weights


def stacked(backend: Backend, traces: np.ndarray, offsets: np.ndarray, slowness: np.ndarray) -> np.ndarray:
    """The mean along hyperbolas. `slowness` is zero for corrected gathers."""
    if not len(traces):
        return np.zeros(len(slowness), np.float32)
    flat, weights = corrected(backend, traces, offsets, slowness)
    return flat.sum(axis=0) / np.maximum(weights.sum(axis=0), 1)
