"""The live traces beside each trace of a gather, by which it is judged and which can stand in for it."""

from typing import NamedTuple

import numpy as np

from gpuime.backends.base import Array, Backend

NEIGHBOURS = 4  # two either side, or all on one side at a gather's end: so one of them may be bad too
# Of the way from the primaries' moveout to the top layer's, since at sea the multiples are strongest at far offsets.
# With 1 % of the traces noisy, SRME loses 1.3 dB at 0, 0.3 dB at 0.5, and under 0.1 dB at this.
SLOWER = 0.8


class Neighbours(NamedTuple):
    """Of each trace of some gathers. A dead trace, or one of a gather with too few, is not judged and is its own."""

    judged: Array  # (G, X, 1): 1 or 0
    rows: Array  # (G, X, 1 + NEIGHBOURS): its own in the batch, then theirs
    shifts: Array  # likewise: each squared offset less its own, m^2
    apart: Array  # (G, X, NEIGHBOURS): the difference in offset, m, and one more for each step in the order

    def of(self, values: Array) -> Array:
        """(G, X, NEIGHBOURS, N) from values (G, X, N)."""
        return values.reshape(-1, values.shape[2])[self.rows[..., 1:]]


def neighbours_of(order: np.ndarray, counts: np.ndarray, distances: np.ndarray) -> Neighbours:
    """On the host. The arguments are those of `Backend.screen`."""
    ranks, firsts = order.argsort(axis=1)[..., None], order.shape[1] * np.arange(len(order))[:, None, None]
    counts = counts[:, None, None]
    judged = (ranks < counts) & (counts > NEIGHBOURS)
    window = np.clip(ranks - NEIGHBOURS // 2, 0, np.maximum(counts - NEIGHBOURS - 1, 0)) + np.arange(NEIGHBOURS)
    window = np.concatenate([ranks, np.where(judged, window + (window >= ranks), ranks)], axis=2)
    rows = order.ravel()[window + firsts] + firsts
    theirs, own = distances.ravel()[rows], distances[..., None]
    apart = (np.abs(theirs - own) + np.abs(window - ranks) + ~judged)[..., 1:].astype(np.float32)
    return Neighbours(judged.astype(np.float32), rows.astype(np.int32), (theirs - own) * (theirs + own), apart)


def standing_in(backend: Backend, near: Neighbours, traces: Array, slowness: Array, normal: Array) -> Array:
    """Each `normal` trace, and for each other the mean of its normal neighbours, moved to its offset."""
    weights = near.of(normal)[..., 0] / near.apart**2
    weights *= (1 - normal) / (weights.sum(axis=2, keepdims=True) + 1e-30)
    weights = backend.xp.concatenate([normal, weights], axis=2)
    slower = (1 - SLOWER) * slowness + SLOWER * slowness[:, :1]
    return backend.moveout_stack(traces.reshape(-1, traces.shape[2]), near.rows, weights, near.shifts, slower[:, None])
