"""Traces between any source and receiver, from the nearest recorded ones by differential moveout.

Nearness is judged by midpoint first, then offset, then azimuth. Source and receiver may change places.
"""

import numpy as np

from gpuime.backends import Backend
from gpuime.signal.batch import single

OFFSET_WEIGHT = 0.3  # moveout corrects an error of offset; nothing corrects one of midpoint
AZIMUTH_WEIGHT = 0.05  # it acts only through dip, so it merely breaks ties
TERMS = 3  # traces in the mean: the corners of a triangle around the place
_PIECE = 1024  # traces at a time, to bound the memory


def offsets_of(pairs: np.ndarray) -> np.ndarray:
    """`pairs` is (traces, source and receiver, x and y)."""
    return np.hypot(*(pairs[:, 1] - pairs[:, 0]).T)


def _points(pairs: np.ndarray, offset_weight: float) -> np.ndarray:
    offsets, (x, y) = offsets_of(pairs), (pairs[:, 1] - pairs[:, 0]).T
    azimuth = AZIMUTH_WEIGHT * (x + 1j * y) ** 2 / np.maximum(offsets, 1e-6)
    return np.c_[pairs.mean(axis=1), offset_weight * offsets, azimuth.real, azimuth.imag]


class NearestTraces:
    """Gives the trace at any pair of places as a weighted mean of the nearest few."""

    def __init__(self, traces: np.ndarray, pairs: np.ndarray, offset_weight: float = OFFSET_WEIGHT) -> None:
        """`pairs` places the `traces`, which may be on disk."""
        from scipy.spatial import KDTree

        self._traces, self._offset_weight = traces, offset_weight
        self._tree, self._squares = KDTree(_points(pairs, offset_weight), balanced_tree=False), offsets_of(pairs) ** 2

    def closest(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distance to the nearest trace, and its row."""
        return self._tree.query(_points(pairs, self._offset_weight))

    def __call__(self, backend: Backend, pairs: np.ndarray, slowness: np.ndarray) -> np.ndarray:
        """`slowness` is in (samples per metre)^2 against zero-offset time."""
        out, ranks = np.empty((len(pairs), len(slowness)), np.float32), range(1, min(TERMS, len(self._squares)) + 1)
        for first in range(0, len(pairs), _PIECE):
            wanted = pairs[first : first + _PIECE]
            distances, found = self._tree.query(_points(wanted, self._offset_weight), list(ranks))
            weights = ((distances[:, :1] + 0.01) / (distances + 0.01)) ** 3
            if (weights[:, 1:] < 1e-4).all():
                weights, found = weights[:, :1], found[:, :1]
            used, rows = np.unique(found, return_inverse=True)
            squares = offsets_of(wanted) ** 2
            out[first : first + _PIECE] = backend.moveout_stack(
                self._traces[used],
                rows.reshape(1, *found.shape).astype(np.int32),
                single(weights / weights.sum(axis=1, keepdims=True))[None],
                single(self._squares[found] - squares[:, None])[None],
                backend.moveout_slowness(slowness[None], single(squares[None])),
            )[0]
        return out
