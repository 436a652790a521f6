"""The transform of a CMP gather to wavenumber and frequency.

Over flat layers a gather is even in offset. From a point source its transform is then a Hankel transform, and
from a line source a cosine transform: either way one real matrix, the same at every frequency.
"""

from copy import copy

import numpy as np
import scipy.special

from gpuime.backends import Array, Backend, interpolator
from gpuime.backends.terms import Value, computed, term
from gpuime.signal.batch import single
from gpuime.signal.fourier import to_spectra, to_traces
from gpuime.signal.frequencies import TimeTransform, angle_taper, vertical
from gpuime.signal.regularise import OffsetGrid

MIRRORED = interpolator.TAPS // 2  # columns of negative wavenumber or slowness, for interpolating near zero
FILL = 0.85  # see `FkTransform`
SHORT_SPREAD = (4, 16)  # its wavenumbers describe so many times its length, up to so many wavelengths
MOST_BLOCKS, BLOCK_FREQUENCIES = 4, 64  # smaller products are no faster


class FkTransform:
    """Spectra are (gathers, wavenumbers, frequencies), over the band and the angles that propagate.

    The record is padded by `padding` seconds. `damping` is the factor by which anything that wraps around in
    time is weakened; frequencies are then complex. `fill` is the aperture as a fraction of what the wavenumbers
    could describe: the rest keeps what lies beyond the aperture from folding back into it.

    Sampling the wavenumber puts an image of the source 2 pi / dk away. A `reverberating` operator carries waves along
    the water without end, and those of the image would come back with reversed dip. So it is then put further away
    than water carries a wave within the record.
    """

    def __init__(
        self, grid: OffsetGrid, padding: float, damping: float = 1.0, fill: float = FILL, reverberating: bool = False
    ) -> None:
        band, x = grid.band, grid.offsets.astype(float)
        self.band, self.top = band, grid.moveout.velocity.top
        time = TimeTransform(band, padding, damping)
        self.size, self.frequencies, self.omega, decay = time.size, time.frequencies, time.omega, time.decay
        self._damping, self._damped = single(np.exp(decay * band.times * [[-1], [1]])), bool(decay)

        self.reach = max(x[-1], min(SHORT_SPREAD[0] * x[-1], SHORT_SPREAD[1] * self.top * band.period))
        if reverberating:
            self.reach = max(self.reach, fill * (x[-1] + self.top * band.duration) / 2)
        self.dk = fill * np.pi / self.reach
        highest = min(np.pi / grid.dx, 2 * np.pi * band.high / self.top)
        self.wavenumbers = np.arange(max(int(highest / self.dk), 2 * MIRRORED) + 1) * self.dk
        # Half of the plane is evanescent. On a CPU, blocks skip most of it: (real and imaginary parts, wavenumbers).
        self._blocks = [
            (
                slice(2 * block[0], 2 * block[-1] + 2),
                int(self.omega[block[-1]].real / self.top / self.dk) + 2 * MIRRORED,
            )
            for block in np.array_split(
                np.arange(len(self.frequencies)), min(MOST_BLOCKS, len(self.frequencies) // BLOCK_FREQUENCIES + 1)
            )
        ]
        self.point = grid.settings.source == "point"
        kernel = (scipy.special.j0 if self.point else np.cos)(self.wavenumbers[:, None] * x)
        forward = kernel * self._quadrature(x) * (2 * np.pi if self.point else 2)
        self._forward = single(forward)
        self._forward_mirrored = single(np.r_[forward[MIRRORED:0:-1], forward].T)
        self._inverse = single(kernel.T * self._quadrature(self.wavenumbers) / (2 * np.pi if self.point else np.pi))
        self._offsets = x

    def of_orders(self, orders: np.ndarray) -> "FkTransform":
        """One whose inverse takes each gather for the harmonic in azimuth of that even order n: by i^n J_n."""
        distinct, which = np.unique(orders, return_inverse=True)
        other, n = copy(self), distinct[:, None, None]
        kernels = (-1.0) ** (n // 2) * scipy.special.jv(n, self._offsets[:, None] * self.wavenumbers)
        other._inverse = single(kernels * self._quadrature(self.wavenumbers) / (2 * np.pi))[which]
        return other

    def _quadrature(self, nodes: np.ndarray) -> np.ndarray:
        """The trapezoid rule for f dx or, with its end correction, for f x dx."""
        step = nodes[1]
        return np.r_[step**2 / 12, nodes[1:] * step] if self.point else np.r_[step / 2, np.full(len(nodes) - 1, step)]

    @property
    def elements(self) -> int:
        return 2 * len(self.wavenumbers) * len(self.frequencies)

    def vertical(self, velocity: float | None = None) -> np.ndarray:
        return vertical(self.omega, self.wavenumbers[:, None], velocity or self.top)

    def angle_taper(self, start: float, end: float) -> np.ndarray:
        return angle_taper(self.omega, self.wavenumbers[:, None], self.top, start, end)

    def _parts(self, backend: Backend, grid: Value, to_reverse: bool = False) -> Array:
        """Time to frequency, as real and imaginary parts."""
        damped = term(grid) * backend.constant(self._damping)[int(to_reverse)] if self._damped else grid
        spectra = backend.xp.ascontiguousarray(to_spectra(backend, damped, self.size))
        return spectra.view(np.float32)[..., : 2 * len(self.frequencies)]

    def forward(self, backend: Backend, grid: Value, to_reverse: bool = False) -> Array:
        """What is to be reversed in time, by taking its conjugate, must be damped the other way."""
        parts, matrix = self._parts(backend, grid, to_reverse), backend.constant(self._forward)
        if not backend.multiplies_views:
            return (matrix @ term(parts).on(backend)).view(np.complex64)
        out = backend.xp.empty((len(parts), len(matrix), parts.shape[2]), np.float32)
        for columns, reached in self._blocks:
            backend.xp.matmul(matrix[:reached], parts[..., columns], out=out[:, :reached, columns])
            out[:, reached:, columns] = 0
        return out.view(np.complex64)

    def inverse(self, backend: Backend, spectra: Value, every: int = 1) -> Array:
        """To every so many nodes of the grid."""
        return self._synthesise(
            backend, backend.xp.ascontiguousarray(computed(backend, spectra)).view(np.float32), every
        )

    def forward_rows(self, backend: Backend, grid: Value) -> Array:
        """As `forward`, but (gathers, real and imaginary part of each frequency, MIRRORED + wavenumbers)."""
        parts, matrix = self._parts(backend, grid).swapaxes(1, 2), backend.constant(self._forward_mirrored)
        if not backend.multiplies_views:
            return term(parts).on(backend) @ matrix
        out = backend.xp.empty((*parts.shape[:2], matrix.shape[1]), np.float32)
        for rows, reached in self._blocks:
            backend.xp.matmul(parts[:, rows], matrix[:, : MIRRORED + reached], out=out[:, rows, : MIRRORED + reached])
            out[:, rows, MIRRORED + reached :] = 0
        return out

    def inverse_rows(self, backend: Backend, rows: Array) -> Array:
        """From the layout of `forward_rows`, without the mirrored columns."""
        parts = rows.swapaxes(1, 2)
        return self._synthesise(backend, parts if backend.multiplies_views else term(parts).on(backend), 1)

    def _synthesise(self, backend: Backend, parts: Array, every: int) -> Array:
        matrix = backend.constant(self._inverse)[..., ::every, :]
        if backend.multiplies_views:
            out = backend.xp.empty((len(parts), matrix.shape[-2], self.size + 2), np.float32)
            for columns, reached in self._blocks:
                backend.xp.matmul(matrix[..., :reached], parts[:, :reached, columns], out=out[..., columns])
            out[..., parts.shape[2] :] = 0
            traces = backend.fft.irfft(out.view(np.complex64))
        else:
            traces = to_traces(backend, (matrix @ parts).view(np.complex64), self.size)
        grid = traces[..., : self.band.samples]
        return (term(grid) * backend.constant(self._damping)[1]).on(backend) if self._damped else grid
