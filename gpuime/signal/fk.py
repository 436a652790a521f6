"""The transform of a CMP gather to wavenumber and frequency.

Over flat layers a gather is even in offset. From a point source its transform is then a Hankel transform, and
from a line source a cosine transform: either way one real matrix, the same at every frequency.
"""

import numpy as np
import scipy.fft
import scipy.special

from gpuime.backends import Array, Backend, interpolator
from gpuime.signal.batch import ramp, single
from gpuime.signal.regularise import OffsetGrid

MIRRORED = interpolator.TAPS // 2  # columns of negative wavenumber or slowness, for interpolating near zero


class FkTransform:
    """Spectra are (gathers, wavenumbers, frequencies), over the band and the angles that propagate.

    The record is padded by `padding` seconds. `damping` is the factor by which anything that wraps around in
    time is weakened; frequencies are then complex.
    """

    def __init__(self, grid: OffsetGrid, padding: float, damping: float = 1.0, reach: float = 0.0) -> None:
        band, x = grid.band, grid.offsets.astype(float)
        self.band, self.top = band, grid.moveout.velocity.top
        self.size = 2 * scipy.fft.next_fast_len((band.samples + band.count(padding) + 1) // 2, real=True)
        frequencies = scipy.fft.rfftfreq(self.size, band.dt)
        self.frequencies = frequencies[: max(4, np.searchsorted(frequencies, band.high))]
        decay = np.log(damping) / (self.size * band.dt)
        self.omega = 2 * np.pi * self.frequencies - 1j * decay
        self._damp = single(np.exp(-decay * band.times)) if decay else None

        self.reach = max(x[-1], reach, min(4 * x[-1], 16 * self.top * band.period))
        self.dk = interpolator.BAND * np.pi / self.reach
        highest = min(np.pi / grid.dx, 2 * np.pi * band.high / self.top)
        self.wavenumbers = np.arange(int(highest / self.dk) + 1) * self.dk
        self.point = grid.settings.source == "point"
        kernel = (scipy.special.j0 if self.point else np.cos)(self.wavenumbers[:, None] * x)
        forward = kernel * self._quadrature(x) * (2 * np.pi if self.point else 2)
        self._forward = single(forward)
        self._forward_mirrored = single(np.r_[forward[MIRRORED:0:-1], forward].T)
        self._inverse = single(kernel.T * self._quadrature(self.wavenumbers) / (2 * np.pi if self.point else np.pi))

    def _quadrature(self, nodes: np.ndarray) -> np.ndarray:
        """The trapezoid rule for f dx or, with its end correction, for f x dx."""
        step = nodes[1]
        return np.r_[step**2 / 12, nodes[1:] * step] if self.point else np.r_[step / 2, np.full(len(nodes) - 1, step)]

    @property
    def elements(self) -> int:
        return 2 * len(self.wavenumbers) * len(self.frequencies)

    def vertical(self, velocity: float | None = None) -> np.ndarray:
        """kz, on the branch where exp(-i kz z) decays."""
        return -1j * np.sqrt(self.wavenumbers[:, None] ** 2 - (self.omega / (velocity or self.top)) ** 2 + 0j)

    def angle_taper(self, start: float, end: float) -> np.ndarray:
        """Fades out between two sines of the angle at the surface."""
        sine = self.wavenumbers[:, None] * self.top / np.maximum(self.omega.real, 1e-6)
        return ramp((end - sine) / (end - start))

    def spectra(self, backend: Backend, grid: Array) -> Array:
        """Time to frequency only."""
        if self._damp is not None:
            grid = grid * backend.constant(self._damp)
        return backend.xp.ascontiguousarray(backend.fft.rfft(grid, self.size)[..., : len(self.frequencies)])

    def traces(self, backend: Backend, spectra: Array) -> Array:
        grid = backend.fft.irfft(spectra, self.size)[..., : self.band.samples]
        return grid if self._damp is None else grid / backend.constant(self._damp)

    def to_wavenumbers(self, backend: Backend, spectra: Array) -> Array:
        return (backend.constant(self._forward) @ spectra.view(np.float32)).view(np.complex64)

    def forward(self, backend: Backend, grid: Array) -> Array:
        return self.to_wavenumbers(backend, self.spectra(backend, grid))

    def inverse(self, backend: Backend, spectra: Array) -> Array:
        return self._synthesise(backend, backend.xp.ascontiguousarray(spectra).view(np.float32))

    def forward_rows(self, backend: Backend, grid: Array) -> Array:
        """As `forward`, but (gathers, real and imaginary part of each frequency, MIRRORED + wavenumbers)."""
        return self.spectra(backend, grid).view(np.float32).swapaxes(1, 2) @ backend.constant(self._forward_mirrored)

    def inverse_rows(self, backend: Backend, rows: Array) -> Array:
        """From the layout of `forward_rows`, without the mirrored columns."""
        return self._synthesise(backend, rows.swapaxes(1, 2))

    def _synthesise(self, backend: Backend, parts: Array) -> Array:
        return self.traces(backend, (backend.constant(self._inverse) @ parts).view(np.complex64))
