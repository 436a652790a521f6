"""Noisy and spiky traces.

Whatever wave crosses a trace also crosses its neighbours, within the time that it takes to get there. So the energy in
each period of a trace is held against the most that its neighbours have around that time. Of those the second largest
counts, since one neighbour may be bad too. This needs no velocities.
"""

from functools import reduce

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.terms import Term, term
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


class Erratic:
    """On cells of one period."""

    def __init__(self, band: Band) -> None:
        self._ones = np.ones(max(band.count(band.period), 4), np.float32)
        self._cells = -(-band.samples // len(self._ones))
        self._within = SLOWEST * REACH * len(self._ones) * band.dt
        self._passed = single(AIR * (np.arange(self._cells) - REACH) * len(self._ones) * band.dt)

    def __call__(self, batch: Batch, traces: Array) -> tuple[Array, Array]:
        """(G, X, 1) each: 1 for the noisy traces, and for the spiky ones."""
        backend = batch.backend
        squares = term(traces).energy().on(backend, self._cells * len(self._ones))
        energy = (squares.reshape(-1, len(self._ones)) @ backend.constant(self._ones)).reshape(*traces.shape[:2], -1)
        around = self._of_the_neighbours(batch, energy)
        usual = around + (1 - term(around).nonzero()) * around.max(axis=2, keepdims=True)  # their mutes say nothing
        usual += usual.along(backend) * (QUIET / self._cells) + 1e-30
        spiky = (energy - SPIKE * usual).at_least(0).along(backend) > 0
        bad = (spiky | self._noisy(batch, energy)).astype(np.float32) * batch.tables["judged"]
        brief = (energy - usual).at_least(0).nonzero().along(backend) < BRIEF * self._cells
        return bad * ~(spiky & brief), bad * (spiky & brief)

    @staticmethod
    def _noisy(batch: Batch, energy: Array) -> Array:
        """By the mean root of the amplitude, which neither a few strong events nor the silence between them decide."""
        backend, energy = batch.backend, term(energy)
        level = energy.root().root().along(backend) / backend.xp.maximum(energy.nonzero().along(backend), 1)
        theirs = of_neighbours(batch, level) * (1 + batch.tables["neighbour distances"][..., None] / DECAY)
        return level > NOISY**0.5 * _second_largest(backend, theirs)

    def _of_the_neighbours(self, batch: Batch, energy: Array) -> Array:
        backend, xp, cells = batch.backend, batch.backend.xp, self._cells
        padded = xp.zeros((*energy.shape[:2], cells + 2 * REACH), np.float32)
        padded[..., REACH:-REACH] = energy
        around = reduce(Term.at_least, (term(padded[..., first : first + cells]) for first in range(2 * REACH + 1)))
        far = (batch.tables["neighbour distances"] > self._within)[..., None]
        theirs = term(of_neighbours(batch, around.on(backend)))
        theirs = theirs.at_least(of_neighbours(batch, energy.max(axis=2, keepdims=True)) * far)
        offsets = xp.sqrt(batch.tables["squared offsets"]) + SOURCE_SIZE
        outer = of_neighbours(batch, offsets)
        ahead = (term(outer) - backend.constant(self._passed)).at_least(0).nonzero()
        theirs *= 1 + xp.maximum((outer / offsets[..., None]) ** 2 - 1, 0) * ahead
        return _second_largest(backend, theirs.on(backend))


def _second_largest(backend: Backend, values: Array) -> Array:
    """Of the four along the third axis."""
    a, b, c, d = (term(values[:, :, neighbour]) for neighbour in range(4))
    return a.at_least(c).at_most(b.at_least(d)).at_least(a.at_most(c)).at_least(b.at_most(d)).on(backend)
