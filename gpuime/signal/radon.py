"""The parabolic Radon transform, one small matrix a frequency. Operators are built on the host, once a geometry."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from gpuime.backends import Array, Backend
from gpuime.signal.batch import single
from gpuime.signal.envelopes import Boxcar

OVERSAMPLING = 1.25  # of the moveout axis, at each frequency
BLOCKS = 6  # of frequencies: low ones need fewer moveouts
THRESHOLD = 0.003  # of the strongest event's energy, for the sparse model
PENALTY = 0.1  # of ADMM, over the number of traces
GEOMETRIES = 8  # kept at once


@dataclass(frozen=True)
class Parabolas:
    """Moveouts are seconds at the offset `farthest`. Those from `cut` to `most` are multiples."""

    dt: float
    samples: int
    high: float
    farthest: float
    least: float
    cut: float
    most: float
    damping: float

    @property
    def size(self) -> int:
        return 2 * scipy.fft.next_fast_len(
            int(self.samples + max(self.most, -self.least) / self.dt) // 2 + 1, real=True
        )

    @property
    def frequencies(self) -> np.ndarray:
        every = scipy.fft.rfftfreq(self.size, self.dt)
        return every[: max(BLOCKS, np.searchsorted(every, self.high))]

    def moveouts(self, frequency: float) -> tuple[np.ndarray, np.ndarray, int]:
        """Nodes fine enough for a frequency, the share of the range that each stands for, and the first multiple's."""
        sides = []
        for low, high in ((self.least, self.cut), (self.cut, self.most)):
            count = int(OVERSAMPLING * frequency * (high - low)) + 2
            sides.append((low + (np.arange(count) + 0.5) * (high - low) / count, np.full(count, (high - low) / count)))
        nodes, shares = np.concatenate(sides, axis=1)
        return nodes, shares / shares.sum(), len(sides[0][0])

    def modelling(self, offsets: np.ndarray, frequencies: np.ndarray, moveouts: np.ndarray) -> np.ndarray:
        """(frequencies, traces, moveouts). The row of a dead trace, whose offset is NaN, is zero."""
        delays = single(np.nan_to_num(offsets / self.farthest)[:, None] ** 2 * moveouts)
        phase = single(-2 * np.pi * frequencies)[:, None, None] * delays
        out = np.empty(phase.shape, np.complex64)
        out.real, out.imag = np.cos(phase), np.sin(phase)
        out[:, np.isnan(offsets)] = 0
        return out

    def spectra(self, backend: Backend, traces: Array) -> Array:
        """(gathers, traces, samples) to (frequencies, traces, gathers)."""
        return backend.xp.ascontiguousarray(backend.fft.rfft(traces, self.size)[..., : len(self.frequencies)].T)

    def traces(self, backend: Backend, spectra: Array) -> Array:
        padded = backend.xp.zeros((*spectra.shape[:0:-1], self.size // 2 + 1), np.complex64)
        padded[..., : len(spectra)] = spectra.T
        return backend.fft.irfft(padded)


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(matrices.conj().swapaxes(1, 2))


@lru_cache(GEOMETRIES)
def _least_squares_operators(axes: Parabolas, geometry: bytes) -> list[tuple[slice, np.ndarray, np.ndarray]]:
    offsets, blocks = np.frombuffer(geometry), []
    for block in np.array_split(np.arange(len(axes.frequencies)), min(BLOCKS, len(axes.frequencies))):
        moveouts, shares, first = axes.moveouts(axes.frequencies[block[-1]])
        forward = axes.modelling(offsets, axes.frequencies[block], moveouts)
        adjoint = _adjoint(forward)
        normal = adjoint @ forward + single(np.diag(axes.damping / shares))
        analysis = np.linalg.inv(normal)[:, first:] @ adjoint
        blocks.append((slice(block[0], block[-1] + 1), analysis, np.ascontiguousarray(forward[:, :, first:])))
    return blocks


def least_squares(backend: Backend, axes: Parabolas, offsets: np.ndarray, traces: Array) -> Array:
    """The multiples in gathers that share their offsets."""
    spectra = axes.spectra(backend, traces)
    for block, analysis, synthesis in _least_squares_operators(axes, offsets.tobytes()):
        spectra[block] = backend.constant(synthesis) @ (backend.constant(analysis) @ spectra[block])
    return axes.traces(backend, spectra)[..., : axes.samples]


@lru_cache(GEOMETRIES // 2)
def _sparse_operators(axes: Parabolas, geometry: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    offsets = np.frombuffer(geometry)
    moveouts, _, first = axes.moveouts(axes.high)
    forward = axes.modelling(offsets, axes.frequencies, moveouts)
    adjoint = _adjoint(forward) / np.float32(max(np.isfinite(offsets).sum(), 1) * PENALTY)
    inverse = np.linalg.inv(adjoint @ forward + np.eye(len(moveouts), dtype=np.float32))
    return adjoint, inverse, np.ascontiguousarray(forward[:, :, first:]), first


def sparse(backend: Backend, axes: Parabolas, offsets: np.ndarray, traces: Array, steps: int, around: Boxcar) -> Array:
    """As `least_squares`, with a model that is sparse in time and moveout, by alternating directions (ADMM).

    The threshold follows the strongest event near each time, and shrinks the envelope, which spares wavelets.
    """
    xp, (adjoint, inverse, synthesis, first) = backend.xp, _sparse_operators(axes, offsets.tobytes())
    stacked = backend.constant(adjoint) @ axes.spectra(backend, traces)
    pull = stacked
    owed: Array = 0.0
    for step in range(steps):
        trial = axes.traces(backend, backend.constant(inverse) @ pull) + owed
        energy = around(backend, trial * trial)
        if not step:
            level = energy.max(axis=1, keepdims=True)
            for _ in range(10):
                level = around(backend, level)
            level = level * THRESHOLD + 1e-20
        model = trial * xp.maximum(1 - xp.sqrt(level / (energy + 1e-30)), 0)
        owed = trial - model
        pull = stacked + axes.spectra(backend, model - owed)
    return axes.traces(backend, backend.constant(synthesis) @ axes.spectra(backend, model[:, first:]))[
        ..., : axes.samples
    ]
