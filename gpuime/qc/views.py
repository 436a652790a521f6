"""The four ways to look at one version of the data: a gather, its velocity spectrum, a stack, autocorrelations."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from gpuime.backends import Backend
from gpuime.qc import semblance
from gpuime.signal.spectrum import Band

VELOCITIES = np.linspace(1200, 5000, 128)
RESIDUALS = np.linspace(-0.1, 0.4, 128) * 1e-6  # squared slownesses, for corrected gathers


@dataclass(frozen=True)
class Axes:
    """What the versions share."""

    band: Band
    gather: str  # its name
    offsets: np.ndarray
    places: np.ndarray  # of the stack's traces
    place_name: str
    nmo_applied: bool
    others: tuple[tuple[str, np.ndarray], ...] = ()  # the names and offsets of more gathers, for the page


@dataclass(frozen=True)
class Views:
    gather: np.ndarray
    spectrum: np.ndarray
    stack: np.ndarray
    autocorrelation: np.ndarray
    others: tuple[np.ndarray, ...]


def velocity_spectrum(
    backend: Backend, gather: np.ndarray, offsets: np.ndarray, band: Band, corrected: bool = False
) -> np.ndarray:
    """The stack's amplitude times its semblance, at VELOCITIES or RESIDUALS."""
    if not len(gather):
        return np.zeros((len(VELOCITIES), band.samples), np.float32)
    slownesses = RESIDUALS if corrected else VELOCITIES**-2.0
    coherence, power = semblance.velocity_spectrum(backend, gather, offsets, band, slownesses)
    return coherence * np.sqrt(np.maximum(power, 0))


def views_of(backend: Backend, axes: Axes, stack: np.ndarray, gather: np.ndarray, *others: np.ndarray) -> Views:
    """Autocorrelations are of the stack, or of the gather where there are too few CMPs to make a section."""
    spectrum = velocity_spectrum(backend, gather, axes.offsets, axes.band, axes.nmo_applied)
    traces = (stack if is_section(axes) else gather) * (axes.band.times / axes.band.duration)
    spectra = scipy.fft.rfft(traces, 2 * axes.band.samples)
    return Views(
        gather, spectrum, stack, scipy.fft.irfft(np.abs(spectra) ** 2)[:, : axes.band.samples // 2 + 1], others
    )


def is_section(axes: Axes) -> bool:
    return len(axes.places) >= 8
