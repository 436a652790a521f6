"""The inverse of the source and its ghosts, which turns the data into the operator of the sea surface.

A source of spectrum W at depth zs and receivers at depth zr record the earth's response times

    S = W (2i sin(kz zs)) (2i sin(kz zr)) / (2i kz).

Its inverse is long, since W and the ghosts vanish at low frequencies with minimum phase. So that part is given by a
formula of few parameters, and a short matching filter finds the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gpuime.signal.frequencies import vertical
from gpuime.survey.sample import Survey

WAVELET_FLOOR = 0.03  # of the peak: the inverse stops growing here
NOTCH_FLOOR = 0.15  # likewise, of a ghost's
LEAK = 0.07  # of the peak frequency: below it the low cut is not undone
TOW_DEPTHS = (3.0, 6.0, 9.0, 13.0)  # m: those that are tried
LOW_CUTS = (0.15, 0.25, 0.4)  # of the peak frequency
WORTH = 0.005  # the fall in the mean log energy that a parameter must earn


@dataclass(frozen=True)
class Source:
    tow_depths: tuple[float, float] | None = None  # of the source and the receivers
    low_cut: float | None = None  # Hz: that of a minimum-phase wavelet; None for one of zero phase

    def inverse(self, survey: Survey, omega: np.ndarray, wavenumbers: np.ndarray) -> np.ndarray:
        """1 / S, but for a short filter, at complex frequencies that broadcast with the wavenumbers."""
        top, frequencies = survey.velocity.top, omega.real / (2 * np.pi)
        kz, amplitude = vertical(omega, wavenumbers, top), survey.wavelet_amplitude(frequencies.ravel())
        inverse = -1j * kz / np.hypot(amplitude.reshape(omega.shape), WAVELET_FLOOR)
        leak = 2 * np.pi * LEAK * survey.band.peak
        for depth in self.tow_depths or ():
            # The data's spectrum holds the ghost at vertical incidence already. What remains is its change with angle.
            steep, oblique = (np.abs(np.sin(k.real * depth)) for k in (omega / top, kz))
            floor = NOTCH_FLOOR * np.minimum(omega.real / top * depth, 1) + 1e-6
            inverse = inverse * np.hypot(steep, floor) / np.hypot(oblique, floor)
        if self.low_cut is not None:
            s, corner = 1j * omega, 2 * np.pi * self.low_cut
            # A third-order Butterworth low cut: only its phase, since its amplitude is in the data's spectrum too.
            undone = (s + corner) * (s * s + corner * s + corner**2) / (s + leak) ** 3
            inverse = inverse * undone / np.abs(undone)
        return inverse

    def __str__(self) -> str:
        wavelet = "zero phase" if self.low_cut is None else f"minimum phase, low cut at {self.low_cut:.1f} Hz"
        return wavelet + (
            ", ghosts from {:g} and {:g} m".format(*self.tow_depths) if self.tow_depths else ", no ghosts"
        )


def best_source(survey: Survey, residual: Callable[[Source], float]) -> Source:
    """The source with which a method leaves the least. `residual` gives the mean log energy that it leaves."""

    def best(now: Source, others: list[Source]) -> Source:
        other = min(others, key=residual)
        return other if residual(other) < residual(now) - WORTH else now

    source = best(Source(), [Source(low_cut=share * survey.band.peak) for share in LOW_CUTS])
    return best(source, [replace(source, tow_depths=(depth, depth)) for depth in TOW_DEPTHS])
