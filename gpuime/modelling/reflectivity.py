"""The exact response of flat layers, by the reflectivity method."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import scipy.fft
import scipy.special

from gpuime import backends
from gpuime.core.layers import Layers
from gpuime.core.wavelet import Wavelet
from gpuime.modelling import elastic
from gpuime.modelling.waves import complex_velocity, lag_window

MANY_LAYERS = 30  # more are a log
_NEGLIGIBLE = 1e-3  # of the two-way transmission at vertical incidence
_BLOCK = 20  # frequencies a thread takes at a time
_BED = 0.3  # of the shortest period, in two-way time: a log's thinner layers are merged
_WRAP = 1e4  # damping weakens whatever wraps around in time by this factor


def vertical_wavenumber(layers: Layers, i: int, k: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """On the branch where exp(-i kz z) decays. It has the precision of `k`."""
    squared = (omega / complex_velocity(layers.velocity[i], layers.q[i], omega)) ** 2
    real, imaginary = k**2 - squared.real.astype(k.dtype), -squared.imag.astype(k.dtype)
    # -i sqrt(real + i imaginary), in real arithmetic: NumPy's complex root is not vectorised.
    large = np.sqrt((np.sqrt(real * real + imaginary * imaginary) + np.abs(real)) / 2)
    small = np.abs(imaginary) / (2 * large)
    out = np.empty(real.shape, np.result_type(k, np.complex64))
    out.real, out.imag = np.copysign(np.where(real < 0, large, small), imaginary), -np.where(real < 0, small, large)
    return out


def reflection_response(
    layers: Layers, k: np.ndarray, omega: np.ndarray, kept_lag: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Up-going over down-going pressure at the surface: with all internal multiples, and the truth without them.

    The truth keeps the primaries' transmission losses, and half of a multiple that lags its deepest primary by
    `kept_lag`. `k` (rising, as a column) and the slightly damped `omega` broadcast together.

    Layers are added from the top. With U the reflection from below of those above, T their two-way transmission and
    r the next interface, R gains T r / (1 - U r). Damping U by exp(-s t) weights each multiple by exp(-s lag), and a
    few rates s add up to the window of `lag_window`.
    """
    rates, shares = lag_window(kept_lag)
    above = vertical_wavenumber(layers, 0, k, omega)
    reflected = np.zeros((1 + len(rates), *above.shape), above.dtype)
    growing, upward, through = reflected, np.zeros_like(reflected), np.ones_like(reflected)
    for i, thickness in enumerate(layers.thickness[:-1].tolist()):
        below = vertical_wavenumber(layers, i + 1, k, omega)
        scaled = below * float(layers.density[i] / layers.density[i + 1])
        r = (above - scaled) / (above + scaled)
        phase = 2 * thickness * above
        delay = np.exp(phase.imag) * (np.cos(phase.real) - 1j * np.sin(phase.real))
        damping = np.exp(-np.r_[0, rates] * 2 * thickness / layers.velocity[i]).astype(k.dtype)
        upward *= delay
        upward *= damping.reshape(-1, *[1] * above.ndim)
        reverberation = 1 - upward * r
        np.reciprocal(reverberation, out=reverberation)
        through *= delay
        through *= reverberation
        growing += through * r
        reverberation *= 1 - r * r
        through *= reverberation
        upward *= reverberation
        upward -= r
        above = below
        if k.ndim == 2 and i % 8 == 7:  # wavenumbers that have turned evanescent need go no deeper
            reaching = np.abs(through[0]).max(axis=1)
            alive = 1 + np.flatnonzero(reaching > _NEGLIGIBLE * reaching[0]).max(initial=0)
            k, above = k[:alive], above[:alive]
            growing, upward, through = (state[:, :alive] for state in (growing, upward, through))
    return reflected[0], np.tensordot(shares, reflected[1:], 1).astype(above.dtype)


class Modeller:
    """Pressure from a monopole at the surface, and its truth. There is no direct wave.

    `highest` is the frequency above which the wavelet is taken as zero. `ghosts` are the source's and the receivers'
    depths. With `shear`, the layers are elastic, and the surface records their P waves.
    """

    def __init__(
        self,
        layers: Layers,
        farthest: float,
        dt: float,
        samples: int,
        wavelet: Wavelet,
        *,
        source: str = "point",
        free_surface: bool = False,
        highest: float = np.inf,
        kept_lag: float = 0.0,
        ghosts: tuple[float, float] | None = None,
        shear: bool = False,
    ) -> None:
        table = layers
        self.wavelet, self.source, self.ghosts, self.times = wavelet, source, ghosts, np.arange(samples) * dt
        size, omega = _damped_frequencies(dt, samples)
        self._period, many = size * dt, len(layers.velocity) > MANY_LAYERS
        spectrum = np.abs(wavelet.spectrum(omega / (2 * np.pi)))
        used = np.flatnonzero(spectrum > (5e-3 if many else 3e-5) * spectrum.max())[-1] + 1
        self.omega = omega[: min(used, int(np.searchsorted(omega.real, 2 * np.pi * highest)) + 1)]
        layers = layers.down_to(samples * dt).blocked(_BED * 2 * np.pi / self.omega[-1].real) if many else layers

        # Sampling k repeats the source in space: far enough away for nothing to arrive within the record. The
        # quadrature of a point source wants more still, which only a few sharp reflectors show.
        fastest = np.percentile(layers.velocity, 90) if many else layers.velocity.max()
        self.dk = 2 * np.pi / (farthest + fastest * samples * dt) / (3 if source == "point" and not many else 1.2)
        evanescent = min(5 / layers.thickness[0], self.omega[-1].real / layers.velocity[0])
        self.k = np.arange(int((1.1 * self.omega[-1].real / layers.velocity[0] + evanescent) / self.dk) + 2) * self.dk
        self.kz = vertical_wavenumber(layers, 0, self.k[:, None], self.omega)
        self.responses = np.zeros((2, *self.kz.shape), np.complex64)
        host = backends.host() if many or shear else backends.select("numpy")
        response = partial(reflection_response, layers)
        if shear:
            response = partial(elastic.reflection_response, layers, elastic.shear_velocities(layers, table))

        def respond(block: np.ndarray) -> None:
            reached = self.k[self.k <= 1.1 * self.omega[block[-1]].real / layers.velocity[0] + evanescent, None]
            with host.flush_to_zero():  # evanescent waves underflow, which is slow
                everything, truth = response(reached.astype(np.float32), self.omega[block], kept_lag)
            self.responses[:, : len(reached), block] = everything / (1 + everything * free_surface), truth

        with ThreadPoolExecutor(host.lanes) as pool:
            list(pool.map(respond, np.array_split(np.arange(len(self.omega)), len(self.omega) // _BLOCK + 1)))

    def __call__(self, offsets: np.ndarray, stretch: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """With every thickness times `stretch`, which only rescales time and offset."""
        distances, place = np.unique(np.abs(offsets), return_inverse=True)
        k, dk, omega, kz = (each / stretch for each in (self.k, self.dk, self.omega, self.kz))
        if self.source == "point":
            kernel = scipy.special.j0(distances[:, None] * k) * np.r_[dk / 12, k[1:]] * dk / (2 * np.pi)
        else:
            kernel = np.cos(distances[:, None] * k) * np.r_[0.5, np.ones(len(k) - 1)] * dk / np.pi
        monopole = self.wavelet.spectrum(omega / (2 * np.pi)) / (2j * kz)
        for depth in self.ghosts or ():
            monopole = monopole * 2j * np.sin(kz * depth)
        spectra = (kernel @ (self.responses * monopole).view(float)).view(complex)
        spectra *= np.r_[1, np.full(len(omega) - 1, 2)] / (self._period * stretch)
        traces = (spectra @ np.exp(1j * omega[:, None] * self.times)).real.astype(np.float32)
        return traces[0, place], traces[1, place]


def gather(
    layers: Layers, offsets: np.ndarray, dt: float, samples: int, wavelet: Wavelet, **how: Any
) -> tuple[np.ndarray, np.ndarray]:
    """One gather and its truth. `how` is as for `Modeller`."""
    return Modeller(layers, float(np.abs(offsets).max()), dt, samples, wavelet, **how)(offsets)


def plane_wave(
    layers: Layers, dt: float, samples: int, wavelet: Wavelet, kept_lag: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """The trace at normal incidence, and its truth."""
    size, omega = _damped_frequencies(dt, samples)
    responses = np.array(reflection_response(layers, np.zeros(len(omega)), omega, kept_lag))
    return _undamped(responses * wavelet.spectrum(omega / (2 * np.pi)), size, dt, samples)


def _damped_frequencies(dt: float, samples: int) -> tuple[int, np.ndarray]:
    size = 2 * scipy.fft.next_fast_len(samples * 3 // 4 + 32, real=True)
    return size, 2 * np.pi * scipy.fft.rfftfreq(size, dt) - 1j * np.log(_WRAP) / (size * dt)


def _undamped(spectra: np.ndarray, size: int, dt: float, samples: int) -> tuple[np.ndarray, np.ndarray]:
    traces = scipy.fft.irfft(spectra, size)[..., :samples] * _WRAP ** (np.arange(samples) / size) / dt
    return traces[0].astype(np.float32), traces[1].astype(np.float32)
