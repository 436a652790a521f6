"""A gather as independent one-dimensional problems, in which reflections are spikes times the wavelet.

The prestack domains remove the monopole's 1 / (i kz). All sample their traces no finer than the band needs.
"""

from abc import ABC, abstractmethod
from copy import copy

import numpy as np
import scipy.fft

from gpuime.backends import Array, Backend, interpolator
from gpuime.backends.terms import Value, joined, term
from gpuime.signal.batch import ramp, single
from gpuime.signal.fk import MIRRORED, FkTransform
from gpuime.signal.fourier import to_spectra, to_traces
from gpuime.signal.regularise import OffsetGrid
from gpuime.signal.spectrum import Band

WIDEST = 0.9  # the sine of the widest angle at the surface
FADE_FROM = 0.6
STEEP = 0.3  # the sine of the widest plane wave that is surely short of the critical angle
SLOWNESS_SAMPLING = 1.8  # plane waves for each cycle of the highest frequency across the aperture
BLUR = 1.0  # periods across the aperture that tell two slownesses apart. With none, marchenko loses 0.1 dB
VECTOR = 16  # their count is a multiple of this, since a CPU takes one in each lane


class Domain(ABC):
    """`into` and `out_of` give the filters that go with `forward` and `inverse`; a plan builds them once."""

    steep = 0  # how many of the first problems are steep; 0 where each is a place of its own
    ends: np.ndarray | None = None  # for each problem, the sample from which it reaches no offset of the grid

    def __init__(self, band: Band, size: int, frequencies: np.ndarray) -> None:
        self.frequencies = frequencies
        self.size = min(size, 2 * scipy.fft.next_fast_len(len(frequencies), real=True))
        self.dt = band.dt * size / self.size
        self.samples = min(self.size, int(band.duration / self.dt) + 1)

    def to_time(self, backend: Backend, spectra: Value) -> Array:
        return to_traces(backend, spectra, self.size)[..., : self.samples]

    def to_frequency(self, backend: Backend, traces: Value) -> Array:
        return to_spectra(backend, traces, self.size)[..., : len(self.frequencies)]

    @abstractmethod
    def into(self) -> np.ndarray: ...

    @abstractmethod
    def out_of(self, spectrum: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def spectra(self, backend: Backend, grid: Value, into: np.ndarray) -> Array: ...

    def forward(self, backend: Backend, grid: Value, into: np.ndarray) -> Array:
        return self.to_time(backend, self.spectra(backend, grid, into))

    @abstractmethod
    def inverse(self, backend: Backend, traces: Value, out_of: np.ndarray) -> Array: ...


class SingleTraces(Domain):
    """Each trace as it is: right for stacked data, and for normal incidence."""

    def __init__(self, band: Band) -> None:
        self._size, self._samples = band.padded_size, band.samples
        frequencies = scipy.fft.rfftfreq(self._size, band.dt)
        super().__init__(band, self._size, frequencies[: max(4, np.searchsorted(frequencies, band.high))])

    def into(self) -> np.ndarray:
        return np.ones(1, np.float32)

    def out_of(self, spectrum: np.ndarray) -> np.ndarray:
        return single(spectrum)

    def spectra(self, backend: Backend, grid: Value, into: np.ndarray) -> Array:
        spectra = to_spectra(backend, grid, self._size)[..., : len(self.frequencies)]
        return (term(spectra) * backend.constant(into)).on(backend)

    def inverse(self, backend: Backend, traces: Value, out_of: np.ndarray) -> Array:
        spectra = term(self.to_frequency(backend, traces)) * backend.constant(out_of)
        return to_traces(backend, spectra, self._size)[..., : self._samples]


class PlaneWaves(Domain):
    """One trace in intercept time for each horizontal slowness p, read off the f-k plane at k = omega p."""

    def __init__(
        self, grid: OffsetGrid, fade_from: float = FADE_FROM, widest: float = WIDEST, reverberating: bool = False
    ) -> None:
        top = grid.moveout.velocity.top
        self.fk = fk = FkTransform(grid, widest * grid.offsets[-1] / top, 1, interpolator.BAND, reverberating)
        super().__init__(fk.band, fk.size, fk.frequencies)
        omega = np.maximum(fk.omega.real, 1e-6)
        count = VECTOR * int(SLOWNESS_SAMPLING * fk.band.high * fk.reach * widest / top / VECTOR + 1)
        self.sines = (np.arange(count) + 0.5) * widest / count
        self.steep = int((self.sines < STEEP).sum())
        self.ends = np.minimum(_last_intercepts(grid, self.sines / top) / self.dt + 1, self.samples).astype(np.int32)
        self._fade = ramp((widest - self.sines[:, None]) / (widest - fade_from)) * (fk.frequencies > 0)
        self._wavenumber_at = single(omega[:, None] * self.sines / fk.top / fk.dk + MIRRORED)
        self._slowness_at = single(count - 0.5 - fk.wavenumbers * fk.top / omega[:, None] * count / widest)
        self._obliquity = 1j * np.sqrt(1 - self.sines[:, None] ** 2) * omega / fk.top

    def of_orders(self, orders: np.ndarray) -> "PlaneWaves":
        """See `FkTransform.of_orders`."""
        other = copy(self)
        other.fk = self.fk.of_orders(orders)
        return other

    def into(self) -> np.ndarray:
        return single(self._obliquity)

    def out_of(self, spectrum: np.ndarray) -> np.ndarray:
        return single(spectrum * self._fade / self._obliquity)

    def spectra(self, backend: Backend, grid: Value, into: np.ndarray) -> Array:
        rows = self.fk.forward_rows(backend, grid)
        parts = backend.resample(rows.reshape(-1, rows.shape[2]), backend.constant(self._wavenumber_at), 2)
        by_slowness = parts.reshape(*rows.shape[:2], -1).swapaxes(1, 2)
        return (joined(by_slowness[..., 0::2], by_slowness[..., 1::2]) * backend.constant(into)).on(backend)

    def inverse(self, backend: Backend, traces: Value, out_of: np.ndarray) -> Array:
        spectra = (term(self.to_frequency(backend, traces)) * backend.constant(out_of)).on(backend)
        parts = spectra.view(np.float32).swapaxes(1, 2)
        padded = term(parts[..., ::-1]).on(backend, parts.shape[2] + MIRRORED)  # from the widest slowness to past zero
        padded[..., -MIRRORED:] = parts[..., :MIRRORED]
        rows = backend.resample(padded.reshape(-1, padded.shape[2]), backend.constant(self._slowness_at), 2)
        return self.fk.inverse_rows(backend, rows.reshape(*parts.shape[:2], -1))


def _last_intercepts(grid: OffsetGrid, slownesses: np.ndarray) -> np.ndarray:
    """In seconds. A plane wave that returns at the intercept time tau has come at least

        x = tau p v^2 / (1 - p^2 v^2)

    from the source, with v the slowest velocity. A spread X tells slownesses apart only to a period over X.
    """
    farthest, slowest = grid.offsets[-1], grid.moveout.velocity.slowest
    sines = np.maximum(slownesses - BLUR * grid.band.period / farthest, 1e-9) * slowest
    return farthest * (1 - sines**2) / (sines * slowest)


class PseudoDepth(Domain):
    """One trace for each wavenumber, by Stolt migration at the top velocity. Depth is given as vertical time."""

    def __init__(self, grid: OffsetGrid) -> None:
        self.fk = fk = FkTransform(grid, padding=grid.band.duration * (1 / interpolator.BAND - 1))
        super().__init__(fk.band, fk.size, fk.frequencies)
        self.steep = int((fk.wavenumbers * fk.top < STEEP * 2 * np.pi * fk.band.peak).sum())
        bins, horizontal = np.arange(len(fk.frequencies)), fk.wavenumbers[:, None] * fk.top / fk.omega[1].real
        self._frequency_at = single(np.hypot(bins, horizontal))
        self._vertical_at = single(np.sqrt(np.maximum(bins**2 - horizontal**2, 0)))
        # Interpolating a spectrum is accurate when the record is centred on time zero.
        self._half_turn = np.pi * fk.band.samples / fk.size
        self._uncentre_depth = single(np.exp(-1j * self._half_turn * self._frequency_at.astype(float)))
        self._centre_depth = single(np.exp(1j * self._half_turn * bins))

    def into(self) -> np.ndarray:
        return single(1j * self.fk.vertical().astype(complex) * self.fk.angle_taper(WIDEST, 1) * self._centre_depth)

    def out_of(self, spectrum: np.ndarray) -> np.ndarray:
        fade, vertical = self.fk.angle_taper(FADE_FROM, WIDEST), self.fk.vertical()
        uncentre = np.exp(-1j * self._half_turn * self._vertical_at.astype(float))
        return single(spectrum * fade * (self.fk.frequencies > 0) * uncentre / (1j * vertical + 1e-12))

    def spectra(self, backend: Backend, grid: Value, into: np.ndarray) -> Array:
        spectra = _resample_complex(
            backend, self.fk.forward(backend, grid) * backend.constant(into), self._frequency_at
        )
        return spectra * backend.constant(self._uncentre_depth)

    def inverse(self, backend: Backend, traces: Value, out_of: np.ndarray) -> Array:
        spectra = self.to_frequency(backend, traces) * backend.constant(self._centre_depth)
        return self.fk.inverse(
            backend, _resample_complex(backend, spectra, self._vertical_at) * backend.constant(out_of)
        )


def _resample_complex(backend: Backend, spectra: Array, positions: np.ndarray) -> Array:
    real, imaginary = (
        backend.resample(part.reshape(-1, spectra.shape[-1]), backend.constant(positions))
        for part in (spectra.real, spectra.imag)
    )
    return (real + 1j * imaginary).reshape(spectra.shape)
