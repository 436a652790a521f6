"""Traces between any source and receiver, from the nearest recorded ones by differential moveout.

Nearness is judged by midpoint first, then offset, then azimuth. Source and receiver may change places.
"""

import numpy as np

from gpuime.backends import Backend
from gpuime.predict.areal.scratch import Picked, Rows, pieces
from gpuime.signal.batch import single

OFFSET_WEIGHT = 0.3  # moveout corrects an error of offset; nothing corrects one of midpoint
AZIMUTH_WEIGHT = 0.05  # it acts only through dip, so it merely breaks ties
TERMS = 3  # traces in the mean: the corners of a triangle around the place
LEAST_SHARE = 1e-4  # of the nearest trace's weight: a trace with less is left out


def offsets_of(pairs: np.ndarray) -> np.ndarray:
    """`pairs` is (traces, source and receiver, x and y)."""
    return np.hypot(*(pairs[:, 1] - pairs[:, 0]).T)


def _points(pairs: np.ndarray, offset_weight: float) -> np.ndarray:
    offsets, (x, y) = offsets_of(pairs), (pairs[:, 1] - pairs[:, 0]).T
    azimuth = AZIMUTH_WEIGHT * (x + 1j * y) ** 2 / np.maximum(offsets, 1e-6)
    return np.c_[pairs.mean(axis=1), offset_weight * offsets, azimuth.real, azimuth.imag]


class NearestTraces:
    """Gives the trace at any pair of places as a weighted mean of the nearest few."""

    def __init__(self, traces: Rows | Picked, pairs: np.ndarray, offset_weight: float = OFFSET_WEIGHT) -> None:
        """`pairs` places the `traces`."""
        from scipy.spatial import KDTree

        self._traces, self._offset_weight = traces, offset_weight
        self._tree, self._squares = KDTree(_points(pairs, offset_weight), balanced_tree=False), offsets_of(pairs) ** 2

    def closest(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distance to the nearest trace, and its row."""
        return self._tree.query(_points(pairs, self._offset_weight))

    def terms(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(pairs, terms): the rows of the mean at each pair, and their weights. One with no weight is the first."""
        ranks = list(range(1, min(TERMS, len(self._squares)) + 1))
        distances, found = self._tree.query(_points(pairs, self._offset_weight), ranks)
        weights = ((distances[:, :1] + 0.01) / (distances + 0.01)) ** 3
        weights *= weights >= LEAST_SHARE
        return np.where(weights > 0, found, found[:, :1]), weights / weights.sum(axis=1, keepdims=True)

    def __call__(
        self, backend: Backend, pairs: np.ndarray, slowness: np.ndarray, gains: np.ndarray | None = None
    ) -> np.ndarray:
        """`slowness` is in (samples per metre)^2 against zero-offset time. The traces end where it does."""
        out = np.empty((len(pairs), len(slowness)), np.float32)
        for piece in pieces(len(pairs)):
            (found, weights), squares = self.terms(pairs[piece]), offsets_of(pairs[piece]) ** 2
            used, rows = np.unique(found, return_inverse=True)
            distinct, which = np.unique(single(squares), return_inverse=True)
            out[piece] = backend.moveout_stack(
                self._traces[used][:, : len(slowness)],
                rows.reshape(1, *found.shape).astype(np.int32),
                single(weights if gains is None else weights * gains[piece, None])[None],
                single(self._squares[found] - squares[:, None])[None],
                backend.moveout_slowness(slowness[None], distinct[None])[:, which],
            )[0]
        return out
