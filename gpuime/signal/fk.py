"""The transform of a CMP gather to wavenumber and frequency.

Over flat layers a gather is even in offset. From a point source its transform is then a Hankel transform, and
from a line source a cosine transform: either way one real kernel, the same at every frequency. See `hankel.py`.
"""

from copy import copy

import numpy as np
import scipy.special

from gpuime.backends import Array, Backend, interpolator
from gpuime.backends.terms import Value, computed, term
from gpuime.signal.batch import ramp, single
from gpuime.signal.fourier import to_spectra, to_traces
from gpuime.signal.frequencies import TimeTransform, angle_taper, vertical
from gpuime.signal.hankel import Block, KernelSum, tiles_for
from gpuime.signal.regularise import OffsetGrid

MIRRORED = interpolator.TAPS // 2  # columns of negative wavenumber or slowness, for interpolating near zero
FILL = 0.85  # see `FkTransform`
ALIAS_FADE = 0.1  # of the Nyquist wavenumber: some 10 nodes long, and so no event
SHORT_SPREAD = (4, 16)  # its wavenumbers describe so many times its length, up to so many wavelengths
MOST_BLOCKS, BLOCK_FREQUENCIES = 4, 64  # smaller products are no faster; twice as many where the sums are in tiles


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
        tiles = tiles_for(len(x))
        count = (max(int(highest / self.dk), 2 * MIRRORED) + tiles) // tiles * tiles
        self.wavenumbers, self._offsets = np.arange(count) * self.dk, x
        self._blocks = self._blocks_up_to(1.0)
        self.point = grid.settings.source == "point"
        self._sum = self._sum_with((scipy.special.j0 if self.point else np.cos)(self.wavenumbers[:, None] * x))

    def _blocks_up_to(self, sine: float) -> list[Block]:
        """Half of the plane is evanescent. On a CPU, blocks of real and imaginary parts skip most of it."""
        frequencies, tiled = np.arange(len(self.frequencies)), tiles_for(len(self._offsets)) > 1
        blocks = np.array_split(frequencies, min(MOST_BLOCKS * (1 + tiled), len(frequencies) // BLOCK_FREQUENCIES + 1))
        reached = sine * self.omega.real / self.top / self.dk
        return [Block(slice(2 * own[0], 2 * own[-1] + 2), int(reached[own[-1]]) + 2 * MIRRORED) for own in blocks]

    def up_to(self, sine: float) -> "FkTransform":
        """One that may leave out the waves past that sine of their angle."""
        other = copy(self)
        other._blocks = self._blocks_up_to(sine)
        return other

    def _sum_with(self, kernel: np.ndarray) -> KernelSum:
        there, back = (2 * np.pi, 2 * np.pi) if self.point else (2, np.pi)
        return KernelSum(kernel, self._quadrature(self._offsets) * there, self._quadrature(self.wavenumbers) / back)

    def of_orders(self, orders: np.ndarray) -> "FkTransform":
        """One whose inverse takes each gather for the harmonic in azimuth of that even order n: by i^n J_n."""
        distinct, which = np.unique(orders, return_inverse=True)
        other, n = copy(self), distinct[:, None, None]
        kernels = (-1.0) ** (n // 2) * scipy.special.jv(n, self.wavenumbers[:, None] * self._offsets)
        other._sum = self._sum_with(kernels[which])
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
        return angle_taper(single(self.omega), single(self.wavenumbers[:, None]), self.top, start, end)

    def unaliased(self) -> np.ndarray:
        """Fades out the wavenumbers on which the grid's aliases of grazing waves fall.

        Those travel toward the source. A prediction would focus them there, on late and weak reflections.
        """
        nyquist = np.pi / self._offsets[1]
        first_alias = single(2 * nyquist - self.omega.real / self.top)
        return ramp((first_alias - single(self.wavenumbers[:, None])) / np.float32(ALIAS_FADE * nyquist))

    def in_frequency(self, backend: Backend, traces: Value, to_reverse: bool = False) -> Array:
        """The spectra of some traces. What is to be reversed in time, by its conjugate, is damped the other way."""
        damped = term(traces) * backend.constant(self._damping)[int(to_reverse)] if self._damped else traces
        return backend.xp.ascontiguousarray(to_spectra(backend, damped, self.size))[..., : len(self.frequencies)]

    def in_time(self, backend: Backend, spectra: Value) -> Array:
        """The reverse of `in_frequency`."""
        return self._undamped(backend, to_traces(backend, spectra, self.size))

    def _undamped(self, backend: Backend, traces: Array) -> Array:
        traces = traces[..., : self.band.samples]
        return (term(traces) * backend.constant(self._damping)[1]).on(backend) if self._damped else traces

    def to_wavenumbers(self, backend: Backend, spectra: Array) -> Array:
        """From the spectra of the grid's nodes."""
        out = backend.xp.empty((len(spectra), len(self.wavenumbers), spectra.shape[2]), np.complex64)
        self._sum.forward(backend, parts_of(backend, spectra), self._blocks, out.view(np.float32))
        return out

    def to_offsets(self, backend: Backend, spectra: Value) -> Array:
        """The reverse of `to_wavenumbers`."""
        parts = parts_of(backend, computed(backend, spectra))
        out = backend.xp.empty((len(parts), len(self._offsets), parts.shape[2]), np.float32)
        self._sum.inverse(backend, parts, self._blocks, out)
        return out.view(np.complex64)

    def forward(self, backend: Backend, grid: Value, to_reverse: bool = False) -> Array:
        """From time and offset."""
        return self.to_wavenumbers(backend, self.in_frequency(backend, grid, to_reverse))

    def inverse(self, backend: Backend, spectra: Value, every: int = 1) -> Array:
        """To every so many nodes of the grid."""
        return self._synthesise(backend, parts_of(backend, computed(backend, spectra)), every)

    def forward_rows(self, backend: Backend, grid: Value) -> Array:
        """As `forward`, but (gathers, real and imaginary part of each frequency, MIRRORED + wavenumbers)."""
        parts = parts_of(backend, self.in_frequency(backend, grid))
        out = backend.xp.empty((len(parts), parts.shape[2], MIRRORED + len(self.wavenumbers)), np.float32)
        self._sum.forward(backend, parts, self._blocks, out[..., MIRRORED:].swapaxes(1, 2))
        out[..., :MIRRORED] = out[..., 2 * MIRRORED : MIRRORED : -1]
        return out

    def inverse_rows(self, backend: Backend, rows: Array) -> Array:
        """From the layout of `forward_rows`, without the mirrored columns."""
        return self._synthesise(backend, rows.swapaxes(1, 2), 1)

    def _synthesise(self, backend: Backend, parts: Array, every: int) -> Array:
        if not backend.multiplies_views:
            out = backend.xp.empty((len(parts), len(self._offsets), parts.shape[2]), np.float32)
            self._sum.inverse(backend, parts, self._blocks, out)
            return self.in_time(backend, out.view(np.complex64)[:, ::every])
        out = backend.xp.empty((len(parts), len(self._offsets), self.size + 2), np.float32)  # as the FFT takes it
        self._sum.inverse(backend, parts, self._blocks, out)
        out[..., parts.shape[2] :] = 0
        return self._undamped(backend, backend.fft.irfft(out.view(np.complex64)[:, ::every]))


def parts_of(backend: Backend, spectra: Array) -> Array:
    """The real and the imaginary part of each frequency, side by side."""
    whole = backend.multiplies_views and spectra.strides[-1] == spectra.itemsize
    return (spectra if whole else backend.xp.ascontiguousarray(spectra)).view(np.float32)
