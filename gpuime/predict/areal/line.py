"""A 2D line with a source and a receiver at every node: one symmetric matrix a frequency.

Only its upper band is stored, out to the last offset. On the device a block of frequencies is made dense, or else
stays a band: see `band.py`.
"""

import numpy as np
import scipy.fft

from gpuime.backends import Array, Backend
from gpuime.signal.batch import ramp, single

UNALIASED = 0.5  # of the Nyquist wavenumber: two legs under this cannot sum to an alias of zero, nor near one


class Line:
    """The nodes, m, and the pairs of them that have a trace."""

    def __init__(self, x: np.ndarray, reach: int) -> None:
        """Nodes at the evenly spaced `x`, and offsets up to `reach` nodes."""
        self.x, self.dx = x, float(x[1] - x[0])
        nodes = np.arange(len(x))
        apart, self.reach = (nodes - nodes[:, None]).astype(np.int32), reach
        self.first, self.second = np.nonzero((apart >= 0) & (apart <= reach))
        self.pairs = np.stack([x[np.c_[self.first, self.second]], np.zeros((len(self.first), 2))], axis=2)
        self._stored = (self.first * len(x) + self.second).astype(np.int32)
        self.places = np.zeros(apart.shape, np.int32)
        self.places[self.first, self.second] = self.places[self.second, self.first] = np.arange(len(self.first))
        self.inside = single(np.abs(apart) <= reach)
        self.wavenumbers = 2 * np.pi * scipy.fft.fftfreq(scipy.fft.next_fast_len(len(x) * 9 // 8 + 8), self.dx)

    @property
    def antialias(self) -> np.ndarray:
        """A taper for the wavenumbers of a bounce. Two legs near Nyquist would sum as if their slopes cancelled."""
        return single(ramp((1 - np.abs(self.wavenumbers) * self.dx / np.pi) / (1 - UNALIASED)))

    def dense(self, backend: Backend, stored: Array) -> Array:
        """(frequencies, nodes, nodes), from the stored band (frequencies, pairs)."""
        return backend.xp.take(stored, backend.constant(self.places), axis=1) * backend.constant(self.inside)

    def stored(self, backend: Backend, dense: Array) -> Array:
        """The reverse of `dense`."""
        return backend.xp.take(dense.reshape(len(dense), -1), backend.constant(self._stored), axis=1)

    def filtered(self, backend: Backend, dense: Array, weights: Array) -> Array:
        """Each row through a filter, given as (frequencies, wavenumbers)."""
        spectra = backend.fft.fft(dense, len(self.wavenumbers))
        spectra *= weights[:, None]
        return backend.xp.ascontiguousarray(backend.fft.ifft(spectra)[..., : len(self.x)])
