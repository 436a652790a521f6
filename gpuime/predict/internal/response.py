"""The earth's reflection response at its true scale and with no absorption, from data that has neither.

Each gather is brought to one level, so that the source's strength may vary. The scale and Q that remain are those
of the whole survey, and `scale_and_q` finds them.
"""

from dataclasses import dataclass

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.terms import Value, term
from gpuime.conditioning.absorption import Absorption
from gpuime.signal.batch import single
from gpuime.signal.planewaves import Domain
from gpuime.signal.spectrum import CUBE_FLOOR, Band, whitening

WHITENING_FLOOR = 0.06  # of the wavelet's peak
ABSORBED_BAND = 2.2  # times the peak frequency: compensating for more would raise only noise


@dataclass(frozen=True)
class Earth:
    """What the data does not show of the reflection response."""

    scale: float  # the RMS of the reflection response over the band
    inverse_q: float = 0.0
    onset: float = 0.0  # s: the first reflection, from which absorption counts
    strength: float = 1.0  # the scalar that a method's prediction still needs


class Response:
    """The way between the spectra of a gather's problems and the reflection response."""

    def __init__(self, band: Band, domain: Domain, amplitude: np.ndarray, steep: int, earth: Earth) -> None:
        """`amplitude` is the wavelet's. The first `steep` problems set a gather's level; with 0, each sets its own."""
        self.domain, self.steep, self.scale = domain, steep, earth.scale
        self.whiten = single(whitening(amplitude, WHITENING_FLOOR))
        self.passed = amplitude * self.whiten  # the spectrum of the response's wavelet: 1 within the band
        self.wavelet_energy = float(2 * self.passed @ self.passed / domain.size)
        self._norm = float(amplitude @ amplitude)
        self._absorption = None
        if earth.inverse_q:
            self._absorption = Absorption(
                domain.dt, domain.samples, earth.onset, earth.inverse_q, ABSORBED_BAND * band.peak
            )

    @property
    def from_cube(self) -> np.ndarray:
        """The filter that turns the cube of the response's wavelet into the data's wavelet."""
        return 1 / (self.whiten * (self.passed**2 + CUBE_FLOOR))

    def compensated(self, backend: Backend, spectra: Array) -> Array:
        """The spectra as they would be with no absorption."""
        if not self._absorption:
            return spectra
        traces = self._absorption.compensated(backend, self.domain.to_time(backend, spectra))
        return self.domain.to_frequency(backend, traces)

    def absorbed(self, backend: Backend, traces: Value) -> Value:
        """Traces with the absorption put back."""
        return self._absorption.absorbed(backend, term(traces).on(backend)) if self._absorption else traces

    def gain(self, backend: Backend, spectra: Array) -> Array:
        """What takes compensated spectra to true scale."""
        steep = spectra[:, : self.steep or None]
        power = term(steep).energy().along(backend)
        power = power.mean(axis=1, keepdims=True) if self.steep else power
        return self.scale / backend.xp.sqrt(power / self._norm + 1e-30)

    def whitened(self, backend: Backend, spectra: Array, gain: Array) -> Array:
        """The response as traces: spectra times that gain, over the wavelet's amplitude."""
        return self.domain.to_time(backend, term(spectra) * (term(backend.constant(self.whiten)) * gain))
