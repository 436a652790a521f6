"""The earth's reflection response at its true scale, from data that has none.

Each gather is first brought to one level, so that the source's strength may vary. One factor for the survey then
remains. It is the one at which Marchenko elimination, with no matching, leaves the sparsest traces.
"""

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.methods.internal.domains import DomainPlan
from gpuime.signal.batch import single
from gpuime.signal.matching import Boxcar
from gpuime.signal.planewaves import PlaneWaves
from gpuime.signal.spectrum import whitening
from gpuime.survey.sample import Survey

CEILING = 0.95  # of the smoothed amplitude spectrum: a passive earth reflects at most everything
STEEP = 0.3  # the sine of the widest plane wave that is surely short of the critical angle


class Response:
    def __init__(self, plan: DomainPlan, survey: Survey, gap: int) -> None:
        self.domain = domain = plan.domain
        amplitude = survey.wavelet_amplitude(domain.frequencies)
        self.into, self.whiten = domain.into(np.ones(1)), single(whitening(amplitude, 0.04))
        self.passed = amplitude * self.whiten  # the spectrum of the response's wavelet: 1 within the band
        self._steep = int((domain.sines < STEEP).sum()) if isinstance(domain, PlaneWaves) else 0
        self._norm = float(amplitude @ amplitude)
        self._smooth = Boxcar(int(0.15 * survey.band.peak / domain.frequencies[1]))
        self.scale = 1.0
        batch = survey.batch(plan.tables, most=3)
        self.scale = self._best_scale(survey, plan.spectra(batch, self.into), gap)
        plan.chosen["RMS reflection response"] = round(self.scale, 3)

    def gain(self, backend: Backend, spectra: Array) -> Array:
        """What takes whitened spectra to true scale: for each gather, or for each trace of stacked data."""
        steep = spectra[:, : self._steep or None]
        power = (steep.real**2 + steep.imag**2).sum(axis=2, keepdims=True)
        power = power.mean(axis=1, keepdims=True) if self._steep else power
        return self.scale / backend.xp.sqrt(power / self._norm + 1e-30)

    def __call__(self, backend: Backend, spectra: Array) -> Array:
        """The response as traces, held under CEILING."""
        response = spectra * backend.constant(self.whiten) * self.gain(backend, spectra)
        power = response.real**2 + response.imag**2
        power = backend.xp.maximum(power, self._smooth(backend, self._smooth(backend, power)))
        response *= backend.xp.minimum(1, CEILING / backend.xp.sqrt(power + 1e-12))
        return self.domain.to_time(backend, response)

    def _best_scale(self, survey: Survey, spectra: np.ndarray, gap: int) -> float:
        backend, domain = survey.backend, self.domain
        rows = np.linspace(0, (self._steep or spectra.shape[1]) - 1, 8).round().astype(int)
        spectra, self._steep, steep = spectra[:, rows], len(rows) * bool(self._steep), self._steep
        data = domain.to_time(backend, spectra * self.gain(backend, spectra))
        flat, around = data.reshape(-1, domain.samples), Boxcar(round(0.35 * survey.band.period / domain.dt))
        floor = 1e-3 * np.mean(data**2) + 1e-30

        def roughness(scale: float) -> float:
            self.scale = scale
            change = backend.marchenko(self(backend, spectra).reshape(flat.shape), flat, gap, gap)
            left = np.where(np.isfinite(change), flat + change, 3 * flat)
            return float(np.log(around(backend, left[None] ** 2) + floor).sum())

        best = min(np.geomspace(0.02, 0.9, 21), key=lambda scale: roughness(float(scale)))
        best = min(best * np.geomspace(1 / 1.17, 1.17, 13), key=lambda scale: roughness(float(scale)))
        self._steep = steep
        return float(best)
