"""What the methods for surface multiples share: gathers and plane waves out to grazing angles."""

import numpy as np

from gpuime.backends import Array
from gpuime.backends.terms import Value
from gpuime.predict.base import GridPlan
from gpuime.predict.nature import Nature
from gpuime.predict.surface.closed_loop import TAPER
from gpuime.predict.survey import Survey
from gpuime.signal.batch import Batch
from gpuime.signal.planewaves import PlaneWaves
from gpuime.signal.spectrum import Band
from gpuime.subtraction.filters import HALF_TAPS

IMAGE_ERROR = 0.5  # see `Nature.own_error`
LONGEST_FILTER = 0.4  # s: enough for an air gun's bubble
SAFE_SHARE = 0.7  # of the time from the end of a primary to its multiple
SINES = (0.95, 0.995)  # between which the plane waves fade out


def of_an_image(band: Band) -> Nature:
    """An image has the right wavelet already, so filters are short. It gives only some of the multiples."""
    return Nature(bounces="any", fitted=True, longest_filter=band.period, own_error=IMAGE_ERROR)


def safe_filter_length(survey: Survey) -> float:
    """A filter that reaches from a multiple to the primary before it would cancel that primary."""
    band = survey.band
    return float(np.clip(SAFE_SHARE * (survey.first_reflection - 2 * band.period), band.period, LONGEST_FILTER))


def short_filter_length(survey: Survey) -> float:
    """The default length, where that is safe."""
    return min(safe_filter_length(survey), 2 * HALF_TAPS * survey.band.step * survey.band.dt)


class SurfacePlan(GridPlan):
    """A plan for surface multiples that works on the grid of offsets."""

    predicts_peg_legs = True

    def tapered(self, batch: Batch, loaded: Array = None) -> Array:
        """The gathers on the grid, with their far offsets tapered."""
        return (self.grid.gathered(batch, loaded) * self.grid.edge_taper(batch, TAPER)).on(batch.backend)


class WaterPlan(SurfacePlan):
    """Plane waves out to grazing angles, for operators that are designed on their autocorrelations."""

    def __init__(self, survey: Survey) -> None:
        super().__init__(survey)
        self.waves = PlaneWaves(self.grid, *SINES, reverberating=True)
        self.into, self._out_of = self.waves.into(), self.waves.out_of(np.ones(1))
        self.working_floats += 10 * self.waves.fk.elements

    def spectra(self, batch: Batch) -> Array:
        """The spectrum of each plane wave."""
        return self.waves.spectra(batch.backend, self.tapered(batch), self.into)

    def on_grid(self, batch: Batch, spectra: Value) -> Array:
        """From the spectra of plane waves to the grid of offsets."""
        return self.waves.inverse(batch.backend, self.waves.to_time(batch.backend, spectra), self._out_of)

    def restored(self, batch: Batch, spectra: Value) -> Array:
        """From the spectra of plane waves to the batch's own traces."""
        return self.grid.scatter(batch, self.on_grid(batch, spectra))
