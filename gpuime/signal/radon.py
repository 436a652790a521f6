"""The parabolic Radon transform, one small system a frequency."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from gpuime.backends import Array, Backend
from gpuime.backends.base import RADON_GROUP
from gpuime.backends.terms import Term
from gpuime.signal.batch import single
from gpuime.signal.envelopes import Boxcar
from gpuime.signal.fourier import to_spectra, unscaled_inverse

OVERSAMPLING = 1.25  # of the moveout axis, at each frequency
FINEST = 2  # times that, at most: a narrow range of primaries asks for more
LEAST_FREQUENCIES = 6
THRESHOLD = 0.003  # of the strongest event's energy, for the sparse model
PENALTY = 0.1  # of ADMM, over the number of traces
GEOMETRIES = 4  # whose sparse operators, which the host builds, are kept at once
LEVEL_SMOOTHINGS = 10  # of the threshold in time, by the envelope's mean
SPARE_MOVEOUTS = 16  # that the lowest frequencies may have beyond that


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
        return every[: max(LEAST_FREQUENCIES, np.searchsorted(every, self.high))]

    @property
    def sparse_bytes(self) -> int:
        """About what the operators of a sparse model take, for one spread."""
        return 3 * 8 * len(self.frequencies) * len(self.moveouts(self.high)[0]) ** 2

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


class LeastSquares:
    """Moveouts are evenly spaced, with the cut halfway between two, so the normal equations are Toeplitz."""

    def __init__(self, axes: Parabolas) -> None:
        self.axes, frequencies = axes, axes.frequencies
        highest = np.maximum.reduceat(frequencies, np.arange(0, len(frequencies), RADON_GROUP))
        below, above = axes.cut - axes.least, axes.most - axes.cut
        primaries = (OVERSAMPLING * highest * below).astype(int) + 2
        steps = np.maximum(
            below / primaries, (below + above) / (FINEST * OVERSAMPLING * highest * (below + above) + SPARE_MOVEOUTS)
        )
        primaries = np.maximum(np.rint(below / steps), 1)
        self.counts = np.c_[primaries, primaries + np.ceil(above / steps)].astype(np.int32)
        moveouts = np.array([axes.cut - (primaries - 0.5) * steps, steps])
        self.turns = single(moveouts.repeat(RADON_GROUP, axis=1)[:, : len(frequencies)] * frequencies)

    def __call__(self, backend: Backend, traces: Term, squares: Array) -> Array:
        """The multiples. `squares` (G, X) are those of the offsets over the farthest, and negative for dead traces."""
        axes, most = self.axes, int(self.counts.max())
        spectra = to_spectra(backend, traces * (1 / axes.size), axes.size)
        nodes = backend.constant(self.turns), backend.constant(self.counts)
        spectra = backend.parabolic_radon(spectra, squares, *nodes, most, axes.damping)
        return unscaled_inverse(backend, spectra, axes.size)[..., : axes.samples]


@lru_cache(GEOMETRIES)
def _sparse_operators(axes: Parabolas, geometry: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    offsets = np.frombuffer(geometry)
    moveouts, _, first = axes.moveouts(axes.high)
    forward = axes.modelling(offsets, axes.frequencies, moveouts)
    adjoint = _adjoint(forward) / np.float32(max(np.isfinite(offsets).sum(), 1) * PENALTY)
    inverse = np.linalg.inv(adjoint @ forward + np.eye(len(moveouts), dtype=np.float32))
    return adjoint, inverse, np.ascontiguousarray(forward[:, :, first:]), first


def sparse(
    backend: Backend, axes: Parabolas, offsets: np.ndarray, traces: Array, steps: int, envelope: Boxcar
) -> Array:
    """As `LeastSquares`, with a model that is sparse in time and moveout, by alternating directions (ADMM).

    The threshold follows the strongest event near each time, and shrinks the envelope, which spares wavelets.
    """
    xp, (adjoint, inverse, synthesis, first) = backend.xp, _sparse_operators(axes, offsets.tobytes())
    stacked = backend.constant(adjoint) @ axes.spectra(backend, traces)
    pull = stacked
    owed: Array = 0.0
    for step in range(steps):
        trial = axes.traces(backend, backend.constant(inverse) @ pull) + owed
        energy = envelope(backend, trial * trial)
        if not step:
            level = energy.max(axis=1, keepdims=True)
            for _ in range(LEVEL_SMOOTHINGS):
                level = envelope(backend, level)
            level = level * THRESHOLD + 1e-20
        model = trial * xp.maximum(1 - xp.sqrt(level / (energy + 1e-30)), 0)
        owed = trial - model
        pull = stacked + axes.spectra(backend, model - owed)
    return axes.traces(backend, backend.constant(synthesis) @ axes.spectra(backend, model[:, first:]))[
        ..., : axes.samples
    ]
