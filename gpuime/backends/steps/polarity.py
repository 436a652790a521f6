"""Reversed traces: after NMO they correlate as well with their neighbours as those do, but with the other sign.

With c_k the correlation of two traces that are k apart, and C_k its mean over the gather, a trace's vote is

    sum over its neighbours of C_k c_k  /  sum over them of C_k mean |c_k|,

which is near 1, or near -1 if it is reversed. Each further round turns the neighbours by their last votes.
"""

import numpy as np

from gpuime.backends.base import Array, Backend
from gpuime.backends.rules import Fan
from gpuime.backends.steps.means import delayed, running_mean
from gpuime.backends.terms import Term, term

STRETCH = 1.5  # NMO that stretches more is muted
PARTNERS, ROUNDS = 4, 4  # traces either side: two reversed ones beside a gather's end are still outvoted
REVERSED = -0.6  # the vote: a static of half a period gives only the wavelet's side lobe, which is above that
COHERENT = 0.3  # C_1: on a hundred independent samples, chance is a third of that
SOFT_CLIP = 0.1  # of a trace's mean energy: stronger samples count by their sign alone
AROUND, CROWDED = 5, 0.4  # traces either side: with more of them reversed the moveout is aliased, and none is judged


def within(backend: Backend, fan: Fan, distances: Array, samples: int) -> Term:
    """(G, X, T): 1 within the fan, and 0 outside it, for absolute offsets (G, X)."""
    times, offsets = backend.xp.arange(samples, dtype=np.float32) * fan.per_sample, term(distances[..., None])
    return (times - offsets * fan.first + fan.before).ramp() * (offsets * fan.last + fan.after - times).ramp()


def unstretched(backend: Backend, distances: Array, slowness: Array) -> Term:
    """(G, X, T): weights after NMO that fall to zero at its mute."""
    bending = slowness / (backend.xp.arange(slowness.shape[1], dtype=np.float32) + 1) ** 2
    return (STRETCH**2 - 1 - term(distances[..., None]).energy() * bending[:, None]).clip(0, 1)


def flattened(backend: Backend, traces: np.ndarray, distances: np.ndarray, slowness: np.ndarray) -> np.ndarray:
    """After NMO and its mute, and softly clipped."""
    rows, squares = np.arange(distances.size).reshape(*distances.shape, 1), distances[..., None] ** 2
    flat = backend.moveout_stack(traces.reshape(rows.size, -1), rows, np.ones_like(squares), squares, slowness[:, None])
    flat *= unstretched(backend, distances, slowness).on(backend)
    return flat / np.sqrt(flat**2 + SOFT_CLIP * (flat**2).mean(axis=2, keepdims=True) + 1e-30)


def outvoted(flat: np.ndarray) -> np.ndarray:
    """(G, X): which of some flattened traces, in the order of their neighbourhood, are reversed."""
    sizes = np.sqrt((flat**2).sum(axis=2))
    pairs, expected = {}, np.zeros_like(sizes)
    for k in range(1, PARTNERS + 1):
        norms = sizes * delayed(sizes, k)
        correlation = (flat * delayed(flat.swapaxes(1, 2), k).swapaxes(1, 2)).sum(axis=2) / (norms + 1e-30)
        both = (norms > 0).astype(np.float32)
        count = both.sum(axis=1, keepdims=True) + 1
        mean, size = (each.sum(axis=1, keepdims=True) / count for each in (correlation, abs(correlation)))
        weight = mean * (mean > COHERENT)
        pairs[k] = weight * correlation  # of each trace with the one that is k before it
        expected += weight * size * (both + delayed(both, -k))

    votes = np.ones_like(sizes)
    for _ in range(ROUNDS):
        signs = np.clip(2 * votes, -1, 1)
        votes = sum(pair * delayed(signs, k) + delayed(pair * signs, -k) for k, pair in pairs.items()) / (
            expected + 1e-30
        )
    return (votes < REVERSED) & (running_mean((votes < 0).astype(np.float32), AROUND) < CROWDED)
