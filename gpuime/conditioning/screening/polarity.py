"""Reversed traces: after NMO they correlate as well with their neighbours as those do, but with the other sign.

With c_k the correlation of two traces that are k apart, and C_k its mean over the gather, a trace's vote is

    sum over its neighbours of C_k c_k  /  sum over them of C_k mean |c_k|,

which is near 1, or near -1 if it is reversed. Each further round turns the neighbours by their last votes.
"""

import numpy as np

from gpuime.backends import Array
from gpuime.backends.terms import term
from gpuime.conditioning.screening.neighbours import unstretched
from gpuime.signal.batch import Batch
from gpuime.signal.envelopes import Boxcar

REACH, ROUNDS = 4, 4  # traces either side: two reversed ones beside a gather's end are still outvoted
REVERSED = -0.6  # the vote: a static of half a period gives only the wavelet's side lobe, which is above that
COHERENT = 0.3  # C_1: on a hundred independent samples, chance is a third of that
SOFT_CLIP = 0.1  # of a trace's mean energy: stronger samples count by their sign alone
AROUND, CROWDED = 5, 0.4  # traces either side: with more of them reversed the moveout is aliased, and none is judged
_MEAN_AROUND = Boxcar(AROUND)


def polarities(batch: Batch, traces: Array, sound: Array) -> Array:
    """(G, X, 1): -1 or 1. Only the `sound` traces have a say."""
    backend, xp = batch.backend, batch.backend.xp
    flat = _flattened(batch, traces, sound)
    sizes = xp.sqrt(term(flat).energy().along(backend)[..., 0])
    pairs, expected = {}, xp.zeros_like(sizes)
    for k in range(1, min(REACH + 1, flat.shape[1])):
        norms = sizes[:, :-k] * sizes[:, k:]
        correlation = (term(flat[:, :-k]) * flat[:, k:]).along(backend)[..., 0] / (norms + 1e-30)
        both = (norms > 0).astype(np.float32)
        mean, size = (
            c.sum(axis=1, keepdims=True) / (both.sum(axis=1, keepdims=True) + 1)
            for c in (correlation, abs(correlation))
        )
        weight = mean * (mean > COHERENT)
        pairs[k] = weight * correlation
        expected[:, :-k] += weight * size * both
        expected[:, k:] += weight * size * both

    votes = xp.ones_like(sizes)
    for _ in range(ROUNDS):
        signs, total = xp.clip(2 * votes, -1, 1), xp.zeros_like(sizes)
        for k, pair in pairs.items():
            total[:, :-k] += pair * signs[:, k:]
            total[:, k:] += pair * signs[:, :-k]
        votes = total / (expected + 1e-30)
    turned = (votes < REVERSED) & (_MEAN_AROUND(backend, (votes < 0).astype(np.float32)[:, None])[:, 0] < CROWDED)
    return 1 - 2 * turned.astype(np.float32).ravel()[batch.tables["live ranks"]][..., None] * batch.tables["judged"]


def _flattened(batch: Batch, traces: Array, sound: Array) -> Array:
    """The live traces first, after NMO and its mute, and softly clipped."""
    backend, samples = batch.backend, traces.shape[2]
    rows, slowness = batch.tables["live first"][..., None], batch.tables["slowness"][:, None]
    squares = batch.tables["squared offsets"].ravel()[rows]
    flat = backend.moveout_stack(traces.reshape(-1, samples), rows, sound.ravel()[rows], squares, slowness)
    flat = term(flat) * unstretched(batch, squares)
    level = flat.energy().along(backend) * (SOFT_CLIP / samples) + 1e-30
    return (flat / (flat.energy() + level).root()).on(backend)
