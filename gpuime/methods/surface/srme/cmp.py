"""SRME on CMP gathers, as products in f-k."""

from dataclasses import replace
from functools import cache

import numpy as np

from gpuime.backends import Array
from gpuime.methods.surface.wide_angles import TAPER, SurfacePlan, safe_filter_length, short_filter_length
from gpuime.signal.batch import Batch, single
from gpuime.signal.envelopes import mean_log_energy
from gpuime.signal.fk import FkTransform
from gpuime.signal.matching.filters import Shaping
from gpuime.survey.sample import Survey

FILL = 0.6  # the product is twice as wide as the gather, and must not fold back into it


class SrmePlan(SurfacePlan):
    """The inverse of the wavelet is one filter for the whole survey, and then a short one for each gather."""

    def __init__(self, survey: Survey, iterations: int) -> None:
        super().__init__(survey)
        self.iterations, band = iterations, survey.band
        self.fk = fk = FkTransform(self.grid, padding=0.1 * band.duration, damping=100, fill=FILL)
        self.working_floats += 4 * fk.elements
        self.longest_filter, longest = short_filter_length(survey), safe_filter_length(survey)
        short = survey.settings.match_length or self.longest_filter
        self.weights, self.gain = self._calibrated(survey, short, longest)
        self.shaping = self._shaping(survey, short)

    def _shaping(self, survey: Survey, length: float) -> Shaping:
        settings = replace(survey.settings, match_length=length)
        return Shaping(survey.band, settings, len(self.grid.offsets), self.fk.omega)

    def _calibrated(self, survey: Survey, short: float, longest: float) -> tuple[np.ndarray, np.ndarray]:
        """The filter and the gain that leave the least in the sample. Processed data has often been gained."""
        band, fk, batch = survey.band, self.fk, survey.batch(self.tables, most=2)
        weights = -1j * fk.vertical() / np.hypot(survey.wavelet_amplitude(fk.frequencies), 0.03)
        self.weights = single(weights * fk.angle_taper(1, 1.1) / np.abs(weights).max())

        @cache
        def trial(length: float, power: float) -> tuple[float, np.ndarray, np.ndarray]:
            self.shaping, self.gain = self._shaping(survey, length), single((band.times + 4 * band.period) ** power)
            spectra, shaping = self._iterate(batch, 4)
            left = batch.data - self._restored(batch, spectra * shaping)
            return (
                mean_log_energy(batch.backend, band, left, batch.data),
                single(self.weights * shaping.mean(axis=0)),
                self.gain,
            )

        length, power = longest if trial(max(longest, short), 0)[0] < trial(short, 0)[0] - 0.01 else short, 0.0
        while power < 2 and trial(length, power + 0.5)[0] < trial(length, power)[0]:
            power += 0.5
        self.chosen |= {"inverse wavelet (s)": round(length, 3)} | (
            {"gain in the data": f"t^{power:g}"} if power else {}
        )
        return trial(length, power)[1:]

    def _iterate(self, batch: Batch, count: int) -> tuple[Array, Array]:
        """The last prediction in f-k, and the last filter that shaped one."""
        backend, fk, every, shaping = batch.backend, self.fk, self.shaping.decimation, None
        data, taper = self.grid.gather(batch), self.grid.edge_taper(batch, TAPER)
        data /= backend.constant(self.gain)
        spectra, inside = fk.forward(backend, data * taper), data[:, ::every] * (taper[:, ::every] > 0.9)
        operator = spectra * backend.constant(self.weights)
        spectra *= operator
        for _ in range(count - 1):
            shaping = self.shaping(backend, inside, fk.inverse(backend, spectra, every))
            spectra = fk.forward(backend, (data - fk.inverse(backend, spectra * shaping)) * taper)
            spectra *= operator
        return spectra, shaping

    def _restored(self, batch: Batch, spectra: Array) -> Array:
        grid = self.fk.inverse(batch.backend, spectra)
        grid *= batch.backend.constant(self.gain)
        return self.grid.scatter(batch, grid)

    def predict(self, batch: Batch) -> Array:
        spectra, shaping = self._iterate(batch, self.iterations)
        return self._restored(batch, spectra if shaping is None else spectra * shaping)[:, None]
