"""The primaries are U D0 / D, with D0 the direct wave: so they keep the up-going field's wavelet, times and scale."""

import numpy as np

from gpuime.backends import Array
from gpuime.backends.terms import term
from gpuime.predict.base import Plan
from gpuime.predict.surface.updown.domains import Carpet, Radial
from gpuime.predict.surface.updown.separation import Separation
from gpuime.predict.survey import Survey
from gpuime.recipe.predictors import UpdownParameters
from gpuime.signal.batch import Batch, Geometry, Tables, single
from gpuime.signal.frequencies import vertical

DIRECT_PERIODS = 1.2  # after its peak: the end of the direct wave
MOST_DEPTH_ERROR = 50 / 80  # wavelengths, for a wavelet's delay, a tide or the water's velocity


class UpdownPlan(Plan):
    """M = U D_late / D, where D_late is the down-going field after the direct wave.

    The fields are spectra (count, wavenumbers, frequencies). The water level holds the division up where D vanishes.
    """

    matched = False
    takes_flat_layers = predicts_peg_legs = True

    def __init__(self, parameters: UpdownParameters, survey: Survey) -> None:
        """With `components`, the input is the hydrophone and its companion the vertical geophone."""
        super().__init__(survey)
        self.water_level, self.band, components = parameters.water_level, survey.band, parameters.components
        self.domain = domain = Carpet(parameters.carpet, survey) if parameters.carpet else Radial(survey)
        self.velocity = parameters.water_velocity
        kz = vertical(domain.omega, domain.wavenumbers[:, None], self.velocity)
        self.obliquity, self.times = single(kz / np.abs(kz).max()), single(self.band.times)
        self.chosen |= domain.chosen
        self.working_floats += 6 * len(domain.offsets) * self.band.samples + (24 if components else 14) * kz.size
        self.separation, self.depth_error = None, parameters.depth_error
        if components:
            self.removes = self.assessable = False  # the direct wave and the receiver's ghosts go too
            self.separation = Separation(self.band, domain.omega, kz, domain.wavenumbers, self.velocity)

    def tables(self, geometry: Geometry) -> Tables:
        traces = geometry.traces[: geometry.count]
        depths = np.where(traces["receiver_depth"] > 0, traces["receiver_depth"], traces["receiver_water_depth"])
        return self.domain.tables(geometry) | {
            "node depths": single((depths * traces["live"]).max(axis=1))[:, None, None]
        }

    def spectra(self, batch: Batch, *files: Array) -> tuple[list[Array], Array]:
        """Of each file, whole and after the direct wave; and the depth of each gather, from its headers
        if that wave in the first file bears them out.
        """
        backend, xp, domain, period = batch.backend, batch.backend.xp, self.domain, self.band.period
        spectra, later = [], None
        for traces in files:
            grid = domain.gridded(batch, traces)
            if later is None:
                nearest = xp.abs(grid[:, domain.centre : domain.centre + 1])
                apex = xp.argmax(nearest, axis=2, keepdims=True).astype(np.float32) * self.band.dt
                # The first multiple to come down has three times the direct wave's vertical time.
                direct, halfway = (xp.hypot(trips * apex, domain.distances(batch) / self.velocity) for trips in (1, 2))
                boundary = xp.maximum(halfway, direct + DIRECT_PERIODS * period)
                later = ((term(backend.constant(self.times)) - boundary) / period + 0.5).ramp()
            spectra += [domain.forward(backend, each) for each in (grid, later * grid)]
        stated, timed = batch.tables["node depths"], apex * np.float32(self.velocity)
        return spectra, xp.where(xp.abs(stated - timed) < MOST_DEPTH_ERROR * self.velocity * period, stated, timed)

    def predict(self, batch: Batch) -> Array:
        backend, domain, companion = batch.backend, self.domain, batch.companions[:, 0]
        if self.separation:
            spectra, depths = self.spectra(batch, batch.loaded, companion)
            up, down, echoes = self.separation.fields(backend, spectra, depths + np.float32(self.depth_error))
        else:
            (down, echoes), up = (
                self.spectra(batch, companion)[0],
                domain.forward(backend, domain.gridded(batch, batch.loaded)),
            )
        obliquity = term(backend.constant(self.obliquity)).energy()
        power = (term(down).energy() * obliquity).on(backend)
        floor = self.water_level * power.max(axis=(1, 2), keepdims=True) + 1e-30
        quotient = (term(echoes) * term(down).conj() * (obliquity / (term(power) + floor))).on(backend)
        if self.separation:  # the direct wave is too strong to be subtracted by way of plane waves
            return (term(batch.data) - domain.restored(batch, term(up) * (1 - term(quotient)))).on(backend)[:, None]
        return domain.restored(batch, term(up) * quotient)[:, None]
