"""The live traces beside each trace of a gather, by which it is judged and which can stand in for it."""

import numpy as np

from gpuime.backends import Array
from gpuime.backends.terms import Term, term
from gpuime.signal.batch import Batch, Geometry, Tables, single
from gpuime.signal.carpets import carpets, in_rings
from gpuime.signal.moveout import STRETCH

NEIGHBOURS = 4  # two either side, or all on one side at a gather's end: so one of them may be bad too
# Of the way from the primaries' moveout to the top layer's, since at sea the multiples are strongest at far offsets.
# With 1 % of the traces noisy, SRME loses 1.3 dB at 0, 0.3 dB at 0.5, and under 0.1 dB at this.
SLOWER = 0.8


def neighbour_tables(geometry: Geometry) -> Tables:
    """A gather with too few live traces has no neighbours, and is not judged."""
    live, distances = geometry.traces["live"], np.abs(geometry.traces["offsets"])
    order, counts = np.argsort(~live, axis=1, kind="stable"), live.sum(axis=1)[:, None]
    for gather in np.flatnonzero(carpets(geometry.traces)):  # there, the next offset may lie across the carpet
        order[gather] = in_rings(geometry.traces[gather])
    ranks, firsts = order.argsort(axis=1), live.shape[1] * np.arange(len(live))[:, None]
    judged = live & (counts > NEIGHBOURS)
    window = np.clip(ranks - NEIGHBOURS // 2, 0, np.maximum(counts - NEIGHBOURS - 1, 0))[..., None]
    window = window + np.arange(NEIGHBOURS)
    window = np.where(judged[..., None], window + (window >= ranks[..., None]), ranks[..., None])
    rows = (order + firsts).ravel()[window + firsts[..., None]]
    theirs, own = distances.ravel()[rows], distances[..., None]
    own_rows = np.arange(live.size).reshape(own.shape)
    return {
        "live first": (order + firsts).astype(np.int32),
        "live ranks": (ranks + firsts).astype(np.int32),
        "squared offsets": single(own**2),
        "judged": single(judged[..., None]),
        "self and neighbours": np.concatenate([own_rows, rows], axis=2).astype(np.int32),
        "neighbour shifts": single(np.concatenate([0 * own, theirs**2 - own**2], axis=2)),
        "neighbour distances": single(np.abs(theirs - own) + np.abs(window - ranks[..., None]) + ~judged[..., None]),
    }


def of_neighbours(batch: Batch, values: Array) -> Array:
    """(G, X, NEIGHBOURS, N) from values (G, X, N)."""
    return values.reshape(-1, values.shape[2])[batch.tables["self and neighbours"][..., 1:]]


def unstretched(batch: Batch, squares: Array = None) -> Term:
    """(G, X, T): weights after NMO that fall to zero at its mute. The squared offsets are by default the batch's."""
    slowness = batch.tables["slowness"][:, None]
    bending = slowness / (batch.backend.xp.arange(slowness.shape[2], dtype=np.float32) + 1) ** 2
    squares = batch.tables["squared offsets"] if squares is None else squares
    return (STRETCH**2 - 1 - term(squares) * bending).clip(0, 1)


def standing_in(batch: Batch, traces: Array, sound: Array, polarity: Array) -> Array:
    """Each sound trace times its polarity, and for each other the mean of its sound neighbours, moved to its offset."""
    xp, tables, slowness = batch.backend.xp, batch.tables, batch.tables["slowness"][:, None]
    weights = of_neighbours(batch, sound)[..., 0] / tables["neighbour distances"] ** 2
    weights *= of_neighbours(batch, polarity)[..., 0] * (1 - sound) / (weights.sum(axis=2, keepdims=True) + 1e-30)
    return batch.backend.moveout_stack(
        traces.reshape(-1, traces.shape[2]),
        tables["self and neighbours"],
        xp.concatenate([sound * polarity, weights], axis=2),
        tables["neighbour shifts"],
        (1 - SLOWER) * slowness + SLOWER * slowness[..., :1],
    )
