"""Noisy and spiky traces.

Whatever wave crosses a trace also crosses its neighbours, within the time that it takes to get there. So the energy in
each period of a trace is held against the most that its neighbours have around that time. Of those the second largest
counts, since one neighbour may be bad too. This needs no velocities.
"""

import numpy as np

from gpuime.backends.rules import ScreenRule
from gpuime.backends.steps.means import delayed
from gpuime.backends.steps.neighbours import Neighbours

SLOWEST = 1400.0  # m/s, of any reflection or direct wave
REACH = 3  # periods either side. A neighbour that a wave cannot reach so soon counts with its most at any time
SPIKE = 30.0  # times the neighbours' energy, in any one period
BRIEF = 0.25  # of the record: a trace that stands out for longer is called noisy, not spiky
NOISY = 3.0  # times their amplitude, over the whole trace: geophones differ by 25 %, so that is four deviations
DECAY = 1000.0  # m of offset, over which the amplitude may fall to a quarter
QUIET = 1e-3  # of the neighbours' mean energy: what stands out only against less than that harms nothing
AIR = 330.0  # m/s: until a wave this slow has passed, amplitudes may fall as 1 / offset
SOURCE_SIZE = 5.0  # m: which holds only so far in


def erratic(traces: np.ndarray, distances: np.ndarray, near: Neighbours, rule: ScreenRule) -> tuple[np.ndarray, ...]:
    """(G, X, 1) each: which traces are noisy, and which are spiky."""
    energy = np.add.reduceat(traces**2, np.arange(0, traces.shape[2], rule.cell), axis=2)
    usual = _of_the_neighbours(energy, distances, near, rule.seconds)
    usual = np.where(usual == 0, usual.max(axis=2, keepdims=True), usual)  # their mutes say nothing
    usual += QUIET * usual.mean(axis=2, keepdims=True) + 1e-30
    spiky = (energy > SPIKE * usual).any(axis=2, keepdims=True)
    brief = (energy > usual).sum(axis=2, keepdims=True) < BRIEF * energy.shape[2]
    bad = (spiky | _noisy(energy, near)) & (near.judged > 0)
    return bad & ~(spiky & brief), bad & spiky & brief


def _noisy(energy: np.ndarray, near: Neighbours) -> np.ndarray:
    """By the mean root of the amplitude, which neither a few strong events nor the silence between them decide."""
    level = (energy**0.25).sum(axis=2, keepdims=True) / np.maximum(np.count_nonzero(energy, 2, keepdims=True), 1)
    return level > NOISY**0.5 * _second_largest(near.of(level) * (1 + near.apart[..., None] / DECAY))


def _of_the_neighbours(energy: np.ndarray, distances: np.ndarray, near: Neighbours, seconds: float) -> np.ndarray:
    """The energy that a trace may have in each period."""
    around = np.max([delayed(energy, lag) for lag in range(-REACH, REACH + 1)], axis=0)
    far = near.apart[..., None] > SLOWEST * REACH * seconds
    theirs = np.where(far, near.of(energy.max(axis=2, keepdims=True)), near.of(around))
    offsets = distances[..., None] + SOURCE_SIZE
    outer, passed = near.of(offsets), AIR * seconds * (np.arange(energy.shape[2], dtype=np.float32) - REACH)
    gains = np.maximum(outer / offsets[..., None], 1) ** 2
    return _second_largest(np.where(outer > passed, theirs * gains, theirs))


def _second_largest(values: np.ndarray) -> np.ndarray:
    """Along the third axis."""
    return np.sort(values, axis=2)[:, :, -2]
