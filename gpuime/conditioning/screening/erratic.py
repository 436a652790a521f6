"""Noisy, spiky and clipped traces.

Whatever wave crosses a trace also crosses its neighbours, within the time that it takes to get there. So the energy in
each period of a trace is held against the most that its neighbours have around that time. Of those the second largest
counts, since one neighbour may be bad too. This needs no velocities.
"""

from typing import Any

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.terms import term
from gpuime.conditioning.screening.neighbours import of_neighbours
from gpuime.signal.batch import Batch, single
from gpuime.signal.spectrum import Band

SLOWEST = 1400.0  # m/s, of any reflection or direct wave
REACH = 3  # periods either side. A neighbour that a wave cannot reach so soon counts with its most at any time
SPIKE = 30.0  # times the neighbours' energy, in any one period
BRIEF = 0.25  # of the record: a trace that stands out for longer is called noisy, not spiky
NOISY = 3.0  # times their amplitude, over the whole trace: geophones differ by 25 %, so that is four deviations
DECAY = 1000.0  # m of offset, over which the amplitude may fall to a quarter
QUIET = 1e-3  # of the neighbours' mean energy: what stands out only against less than that harms nothing
AIR = 330.0  # m/s: until a wave this slow has passed, amplitudes may fall as 1 / offset
SOURCE_SIZE = 5.0  # m: which holds only so far in
LEAST_CLIPPED = 3  # samples at exactly a trace's peak: a zero-phase wavelet between two samples gives two


class Erratic:
    def __init__(self, band: Band) -> None:
        self._ones = np.ones(max(band.count(band.period), 4), np.float32)
        self._cells = -(-band.samples // len(self._ones))
        self._within = SLOWEST * REACH * len(self._ones) * band.dt
        self._passed = single(AIR * (np.arange(self._cells) - REACH) * len(self._ones) * band.dt)

    def __call__(self, batch: Batch, traces: Array) -> tuple[Array, Array]:
        """(G, X, 1) each: 1 for the noisy traces, and for the spiky ones."""
        backend, xp = batch.backend, batch.backend.xp
        squares = term(traces).energy().on(backend, self._cells * len(self._ones))
        energy = (squares.reshape(-1, len(self._ones)) @ backend.constant(self._ones)).reshape(*traces.shape[:2], -1)
        usual = self._of_the_neighbours(batch, energy)
        usual = xp.where(usual > 0, usual, usual.max(axis=2, keepdims=True))  # their mutes say nothing
        usual += QUIET * usual.mean(axis=2, keepdims=True) + 1e-30
        spiky = (energy - SPIKE * usual).max(axis=2, keepdims=True) > 0
        bad = (spiky | self._noisy(batch, energy)).astype(np.float32) * batch.tables["judged"]
        brief = (energy > usual).astype(np.float32).mean(axis=2, keepdims=True) < BRIEF
        return bad * ~(spiky & brief), bad * (spiky & brief)

    @staticmethod
    def _noisy(batch: Batch, energy: Array) -> Array:
        """By the mean root of the amplitude, which neither a few strong events nor the silence between them decide."""
        xp, recorded = batch.backend.xp, (energy > 0).astype(np.float32).sum(axis=2, keepdims=True)
        level = xp.sqrt(xp.sqrt(energy)).sum(axis=2, keepdims=True) / xp.maximum(recorded, 1)
        theirs = of_neighbours(batch, level) * (1 + batch.tables["neighbour distances"][..., None] / DECAY)
        return level > NOISY**0.5 * _second_largest(xp, theirs)

    def _of_the_neighbours(self, batch: Batch, energy: Array) -> Array:
        xp, around = batch.backend.xp, energy.copy()
        for shift in range(1, min(REACH + 1, self._cells)):
            around[..., shift:] = xp.maximum(around[..., shift:], energy[..., :-shift])
            around[..., :-shift] = xp.maximum(around[..., :-shift], energy[..., shift:])
        far = (batch.tables["neighbour distances"] > self._within)[..., None]
        theirs = xp.maximum(of_neighbours(batch, around), of_neighbours(batch, energy.max(axis=2, keepdims=True)) * far)
        offsets = xp.sqrt(batch.tables["squared offsets"]) + SOURCE_SIZE
        outer = of_neighbours(batch, offsets)
        theirs *= 1 + xp.maximum((outer / offsets[..., None]) ** 2 - 1, 0) * (
            outer > batch.backend.constant(self._passed)
        )
        return _second_largest(xp, theirs)


def _second_largest(xp: Any, values: Array) -> Array:
    """Of the four along the third axis."""
    larger, smaller = (of(values[:, :, :2], values[:, :, 2:]) for of in (xp.maximum, xp.minimum))
    return xp.maximum(xp.minimum(larger[:, :, 0], larger[:, :, 1]), xp.maximum(smaller[:, :, 0], smaller[:, :, 1]))


def clipped(backend: Backend, traces: Array) -> Array:
    """(G, X, 1): whether a trace stays at its peak. Most of it is sound, so it is only named."""
    peak = backend.xp.maximum(traces.max(axis=2, keepdims=True), -traces.min(axis=2, keepdims=True))
    size = term(traces).at_least(term(traces) * -1)
    return ((1 - (size - peak).nonzero()).along(backend) >= LEAST_CLIPPED) & (peak > 0)
