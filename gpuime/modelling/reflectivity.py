"""The exact acoustic response of flat layers, by the reflectivity method."""

import numpy as np
import scipy.fft
import scipy.special

from gpuime.core.layers import Layers
from gpuime.core.wavelet import Wavelet

REFERENCE_HZ = 30.0  # where an absorbing layer has its stated velocity
_WRAP = 1e4  # damping weakens whatever wraps around in time by this factor


def complex_velocity(velocity: float, q: float, omega: np.ndarray) -> np.ndarray:
    """Kjartansson's (1979) constant-Q law, for time dependence exp(i omega t)."""
    power = np.arctan(1 / q) / np.pi
    return velocity * np.cos(np.pi * power / 2) * (1j * omega / (2 * np.pi * REFERENCE_HZ)) ** power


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


def reflection_response(layers: Layers, k: np.ndarray, omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Up-going over down-going pressure at the surface: with all internal multiples, and primaries alone.

    The primaries keep their transmission losses. `k` and the (slightly damped) `omega` broadcast together.
    """
    below = vertical_wavenumber(layers, -1, k, omega)
    everything = primaries = np.zeros_like(below)
    for i in range(len(layers.velocity) - 2, -1, -1):
        above = vertical_wavenumber(layers, i, k, omega)
        scaled = below * float(layers.density[i] / layers.density[i + 1])
        r = (above - scaled) / (above + scaled)
        path = 2 * float(layers.thickness[i])
        delay = np.exp(path * above.imag) * (np.cos(path * above.real) - 1j * np.sin(path * above.real))
        everything = (r + everything) / (1 + r * everything) * delay
        primaries = (r + (1 - r * r) * primaries) * delay
        below = above
    return everything, primaries


def gather(
    layers: Layers,
    offsets: np.ndarray,
    dt: float,
    samples: int,
    wavelet: Wavelet,
    *,
    source: str = "point",
    free_surface: bool = False,
    highest: float = np.inf,
) -> tuple[np.ndarray, np.ndarray]:
    """Pressure from a monopole at the surface, and its primaries. There is no direct wave and no ghost.

    `highest` is the frequency above which the wavelet is taken as zero.
    """
    size, omega = _damped_frequencies(dt, samples)
    spectrum = wavelet.spectrum(omega / (2 * np.pi))
    used = np.flatnonzero(np.abs(spectrum) > 3e-5 * np.abs(spectrum).max())[-1] + 1
    used = min(used, int(np.searchsorted(omega.real, 2 * np.pi * highest)) + 1)
    distances, place = np.unique(np.abs(offsets), return_inverse=True)

    # Sampling k repeats the source in space: far enough away for nothing to arrive within the record.
    dk = 2 * np.pi / (distances[-1] + layers.velocity.max() * samples * dt) / (3 if source == "point" else 1.2)
    evanescent = min(5 / layers.thickness[0], omega[used - 1].real / layers.velocity[0])
    k = np.arange(int((1.1 * omega[used - 1].real / layers.velocity[0] + evanescent) / dk) + 2) * dk
    if source == "point":
        kernel = scipy.special.j0(distances[:, None] * k) * np.r_[dk / 12, k[1:]] * dk / (2 * np.pi)
    else:
        kernel = np.cos(distances[:, None] * k) * np.r_[0.5, np.ones(len(k) - 1)] * dk / np.pi

    spectra = np.zeros((2, len(distances), len(omega)), complex)
    for block in np.array_split(np.arange(used), used // 24 + 1):
        reached = k[k <= 1.1 * omega[block[-1]].real / layers.velocity[0] + evanescent, None].astype(np.float32)
        everything, primaries = reflection_response(layers, reached, omega[block])
        if free_surface:
            everything = everything / (1 + everything)
        monopole = spectrum[block] / (2j * vertical_wavenumber(layers, 0, reached, omega[block]))
        for part, response in zip(spectra, (everything, primaries), strict=True):
            part[:, block] = (kernel[:, : len(reached)] @ (response * monopole).view(float)).view(complex)
    return _undamped(spectra[:, place], size, dt, samples)


def plane_wave(layers: Layers, dt: float, samples: int, wavelet: Wavelet) -> tuple[np.ndarray, np.ndarray]:
    """The trace at normal incidence, and its primaries."""
    size, omega = _damped_frequencies(dt, samples)
    responses = np.array(reflection_response(layers, np.zeros(len(omega)), omega))
    return _undamped(responses * wavelet.spectrum(omega / (2 * np.pi)), size, dt, samples)


def _damped_frequencies(dt: float, samples: int) -> tuple[int, np.ndarray]:
    size = 2 * scipy.fft.next_fast_len(samples * 3 // 4 + 32, real=True)
    return size, 2 * np.pi * scipy.fft.rfftfreq(size, dt) - 1j * np.log(_WRAP) / (size * dt)


def _undamped(spectra: np.ndarray, size: int, dt: float, samples: int) -> tuple[np.ndarray, np.ndarray]:
    traces = scipy.fft.irfft(spectra, size)[..., :samples] * _WRAP ** (np.arange(samples) / size) / dt
    return traces[0].astype(np.float32), traces[1].astype(np.float32)
