"""What the methods for surface multiples share: gathers and plane waves out to grazing angles."""

from dataclasses import replace

import numpy as np

from gpuime.backends import Array
from gpuime.core.settings import Settings
from gpuime.methods.base import GridPlan
from gpuime.signal.batch import Batch
from gpuime.signal.matching import Matcher
from gpuime.signal.planewaves import PlaneWaves
from gpuime.survey.sample import Survey
from gpuime.survey.water import first_arrival

TAPER = 0.25  # of the aperture
LONGEST_FILTER = 0.4  # s: enough for an air gun's bubble
DEPTH_HELP = "Water depth, m. Default: from the headers, or else estimated."
VELOCITY_HELP = "Of the water, m/s. Default: the top velocity if water could have it, or else 1500."


def unmuted(survey: Survey) -> Survey:
    """Wide angles carry most of a water layer's multiples, so the default top mute applies only to a direct wave."""
    if survey.settings.top_mute is not None:
        return survey
    band, direct, total = survey.band, 0.0, 0.0
    for data, offsets in survey.gathers():
        nearest = np.abs(offsets).argmin()
        early = band.times < abs(offsets[nearest]) / survey.velocity.top + 1.5 * band.period
        direct, total = direct + np.sum(data[nearest, early] ** 2), total + np.sum(data[nearest] ** 2)
    return survey if direct > 0.01 * total else replace(survey, settings=replace(survey.settings, top_mute=0))


def surface_matching(survey: Survey) -> tuple[Matcher, Settings, float]:
    """SRME's matcher, its settings, and the longest filter that is safe.

    A filter that reaches from a multiple to the primary before it would cancel that primary.
    """
    band, settings = survey.band, survey.settings
    longest = float(np.clip(0.7 * (first_arrival(survey) - 2 * band.period), band.period, LONGEST_FILTER))
    settings = replace(settings, match_length=settings.match_length or min(longest, survey.matcher.length))
    return Matcher(band, settings, survey.extent.typical_fold, guarded=True), settings, longest


class SurfacePlan(GridPlan):
    def __init__(self, survey: Survey) -> None:
        super().__init__(unmuted(survey))

    def tapered(self, batch: Batch, loaded: Array = None) -> Array:
        grid = self.grid.gather(batch, loaded)
        grid *= self.grid.edge_taper(batch, TAPER)
        return grid


class WaterPlan(SurfacePlan):
    """Plane waves out to grazing angles, for operators that are designed on their autocorrelations."""

    def __init__(self, survey: Survey) -> None:
        super().__init__(survey)
        self.waves = PlaneWaves(self.grid, 0.95, 0.995)
        self.into, self._out_of = self.waves.into(np.ones(1)), self.waves.out_of(np.ones(1))
        self.working_floats += 10 * self.waves.fk.elements

    def correlations(self, batch: Batch) -> tuple[Array, Array]:
        """The spectrum and the autocorrelation of each plane wave."""
        spectra = self.waves.spectra(batch.backend, self.tapered(batch), self.into)
        return spectra, batch.backend.fft.irfft(spectra * spectra.conj(), self.waves.size)

    def on_grid(self, batch: Batch, spectra: Array) -> Array:
        return self.waves.inverse(batch.backend, self.waves.to_time(batch.backend, spectra), self._out_of)

    def restored(self, batch: Batch, spectra: Array) -> Array:
        return self.grid.scatter(batch, self.on_grid(batch, spectra))
