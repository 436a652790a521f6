"""The matrices of a long line as bands, in which a wave goes far one way and only a little the other.

A multiple that travels from a source to a receiver ahead of it bounces between the two, or over dips a little outside.
So its legs reach a whole spread ahead, but only a margin behind. With that margin as the size b of a block, a matrix
is zero below its first lower block diagonal. A system with it costs about as much as one product.
"""

import numpy as np
import scipy.fft

from gpuime.backends import Array, Backend
from gpuime.predict.areal.line import Line
from gpuime.signal.batch import ramp, single

FADED_BEHIND = 0.5  # of the margin
MOST_AHEAD = 1.5  # Nyquist wavenumbers that count as ahead: the rest of the two must hold the waves that go behind
FADED_WAVENUMBERS = 0.15  # Nyquist wavenumbers, either side of where ahead turns into behind


class BandMatrices:
    """A matrix is (frequencies, blocks of rows, b, width). The columns of block i begin at those of block i - 1."""

    def __init__(self, line: Line, behind: int) -> None:
        """`behind` is the margin in nodes."""
        nodes, self.size, self._dx = len(line.x), behind, line.dx
        self.blocks, self.ahead = -(-nodes // behind), -(-line.reach // behind)
        self.width = (self.ahead + 2) * behind
        rows = np.arange(self.blocks * behind).reshape(self.blocks, behind, 1)
        columns = (rows // behind - 1) * behind + np.arange(self.width)
        inside = (rows < nodes) & (columns >= 0) & (columns < nodes) & (columns - rows <= line.reach)
        self._places = line.places[rows.clip(0, nodes - 1), columns.clip(0, nodes - 1)]
        self._weights = single(inside * ramp((1 + (columns - rows) / behind) / FADED_BEHIND))
        self._stored = (line.first * self.width + line.second - (line.first // behind - 1) * behind).astype(np.int32)
        self._identity = single(np.eye(behind, self.width, behind))
        self._padded = scipy.fft.next_fast_len(self.width + 8)

    def wavenumbers(self, omega: np.ndarray, velocity: float) -> tuple[np.ndarray, np.ndarray]:
        """(frequencies, wavenumbers) of `filtered`, and a taper for them.

        Waves that go ahead are far wider than those that go behind. So a grid holds them past its Nyquist wavenumber.
        """
        nyquist, fade = np.pi / self._dx, FADED_WAVENUMBERS * np.pi / self._dx
        widest = np.clip(omega.real[:, None] / velocity + fade, nyquist, MOST_AHEAD * nyquist)
        below = (widest + 2 * np.pi * scipy.fft.fftfreq(self._padded, self._dx)) % (2 * nyquist)
        return widest - below, single(ramp(np.minimum(below, 2 * nyquist - below) / fade))

    def matrices(self, backend: Backend, stored: Array) -> Array:
        """The band matrices, from their stored form (frequencies, pairs)."""
        return backend.xp.take(stored, backend.constant(self._places), axis=1) * backend.constant(self._weights)

    def stored(self, backend: Backend, matrices: Array) -> Array:
        """The reverse of `matrices`."""
        return backend.xp.take(matrices.reshape(len(matrices), -1), backend.constant(self._stored), axis=1)

    def filtered(self, backend: Backend, matrices: Array, weights: Array) -> Array:
        """Each row through a filter, given as (frequencies, wavenumbers)."""
        spectra = backend.fft.fft(matrices, self._padded)
        spectra *= weights[:, None, None]
        return backend.fft.ifft(spectra, overwrite_x=True)[..., : self.width]

    def solved(self, backend: Backend, matrices: Array, sides: Array) -> Array:
        """X of (1 + matrices) X = sides, within the band, by elimination in blocks. Both arguments are used up.

        For the sea surface, 1 + P A is 1 / (1 + R). Its real part is positive, so the blocks need no pivoting.
        """
        xp, b = backend.xp, self.size
        identity = xp.broadcast_to(xp.eye(b, dtype=np.complex64), (len(matrices), b, b))

        def inverse_of(block: int) -> Array:
            return xp.linalg.solve(matrices[:, block, :, b : 2 * b], identity)

        matrices += backend.constant(self._identity)
        inverses = [inverse_of(0)]
        for i in range(1, self.blocks):
            factor = matrices[:, i, :, :b] @ inverses[-1]
            matrices[:, i, :, b:-b] -= factor @ matrices[:, i - 1, :, 2 * b :]
            sides[:, i, :, :-b] -= factor @ sides[:, i - 1, :, b:]
            inverses.append(inverse_of(i))
        for i in range(self.blocks - 1, -1, -1):
            for k in range(1, min(self.ahead, self.blocks - 1 - i) + 1):
                sides[:, i, :, k * b :] -= matrices[:, i, :, (k + 1) * b : (k + 2) * b] @ sides[:, i + k, :, : -k * b]
            sides[:, i] = inverses[i] @ sides[:, i]
        return sides
