"""The ways to look at one version of the data: gathers, a velocity spectrum, stacks and autocorrelations."""

from dataclasses import dataclass, field

import numpy as np
import scipy.fft

from gpuime.backends import Backend
from gpuime.qc import semblance
from gpuime.qc.marks import Lines
from gpuime.signal.spectrum import Band

STACK = "Stack"
VELOCITIES = np.linspace(1200, 5000, 128)
RESIDUALS = np.linspace(-0.1, 0.4, 128) * 1e-6  # squared slownesses, for corrected gathers


@dataclass(frozen=True)
class Axes:
    """What the versions share."""

    band: Band
    gathers: tuple[tuple[str, np.ndarray], ...]  # the name and the offsets of each that is shown
    places: np.ndarray  # of the stack's traces
    place_name: str
    nmo_applied: bool

    @property
    def gather(self) -> str:
        """The name of the first gather, which is also shown raw and by its spectra."""
        return self.gathers[0][0]

    @property
    def offsets(self) -> np.ndarray:
        """Of that gather, m."""
        return self.gathers[0][1]


@dataclass(frozen=True)
class Views:
    """Of one version."""

    gather: np.ndarray
    spectrum: np.ndarray
    autocorrelation: np.ndarray
    flattened: tuple[np.ndarray, ...]  # each gather after NMO and its mute
    sections: dict[str, np.ndarray]  # the stack, and those of `Angles`

    @property
    def stack(self) -> np.ndarray:
        """Of all angles."""
        return self.sections[STACK]


@dataclass(frozen=True)
class Marks:
    """The estimates of a recipe, for each kind of picture."""

    gather: Lines = field(default_factory=dict)
    flattened: tuple[Lines, ...] = ()
    section: Lines = field(default_factory=dict)
    velocities: np.ndarray | None = None  # m/s against time, at the first gather


def velocity_spectrum(
    backend: Backend, gather: np.ndarray, offsets: np.ndarray, band: Band, corrected: bool = False
) -> np.ndarray:
    """The stack's amplitude times its semblance, at VELOCITIES or RESIDUALS."""
    if not len(gather):
        return np.zeros((len(VELOCITIES), band.samples), np.float32)
    slownesses = RESIDUALS if corrected else VELOCITIES**-2.0
    coherence, power = semblance.velocity_spectrum(backend, gather, offsets, band, slownesses)
    return coherence * np.sqrt(np.maximum(power, 0))


def views_of(
    backend: Backend, axes: Axes, gather: np.ndarray, flattened: tuple[np.ndarray, ...], sections: dict[str, np.ndarray]
) -> Views:
    """Autocorrelations are of the stack, or of the gather where there are too few CMPs to make a section."""
    spectrum = velocity_spectrum(backend, gather, axes.offsets, axes.band, axes.nmo_applied)
    traces = (sections[STACK] if is_section(axes) else gather) * (axes.band.times / axes.band.duration)
    lags = scipy.fft.irfft(np.abs(scipy.fft.rfft(traces, 2 * axes.band.samples)) ** 2)
    return Views(gather, spectrum, lags[:, : axes.band.samples // 2 + 1], flattened, sections)


def is_section(axes: Axes) -> bool:
    return len(axes.places) >= 8
