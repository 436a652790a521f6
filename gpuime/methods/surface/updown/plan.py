"""The primaries are U D0 / D, with D0 the direct wave: so they keep the up-going field's wavelet, times and scale."""

from functools import cache

import numpy as np

from gpuime.backends import Array
from gpuime.backends.terms import term
from gpuime.methods.base import Plan
from gpuime.methods.surface.updown.domains import Carpet, Radial
from gpuime.methods.surface.updown.separation import Separation
from gpuime.signal.batch import Batch, Geometry, Tables, single
from gpuime.signal.carpets import carpets
from gpuime.signal.frequencies import vertical
from gpuime.survey.first_breaks import unmuted
from gpuime.survey.sample import Survey
from gpuime.survey.water import water_velocity

DIRECT_PERIODS = 1.2  # after its peak: the end of the direct wave
DEPTH_ERRORS = np.arange(-50, 51) / 80  # wavelengths, that are tried: a wavelet's delay, a tide or the water's velocity
WORSE_THAN_A_SCAN = 0.8  # of what the headers' depth leaves: dips alone move the best depth by 2 m, and gain 6 %
POORLY_SEPARATED = 0.3  # of the energy, left by the calibration: shuffled traces leave 0.8, and dips 0.2 at most


class UpdownPlan(Plan):
    """M = U D_late / D, with the division held up by the water level."""

    matched = False
    takes_flat_layers = predicts_peg_legs = True

    def __init__(self, survey: Survey, water_level: float, components: bool) -> None:
        """With `components`, the input is the hydrophone and its companion the vertical geophone."""
        super().__init__(survey := unmuted(survey))
        self.water_level, self.band, on_a_carpet = water_level, survey.band, carpets(survey.geometry.traces).any()
        self.domain = domain = Carpet(survey) if on_a_carpet else Radial(survey)
        self.velocity = water_velocity(survey)
        kz = vertical(domain.omega, domain.wavenumbers[:, None], self.velocity)
        self.obliquity, self.times = single(kz / np.abs(kz).max()), single(self.band.times)
        self.chosen |= domain.chosen
        self.working_floats += 6 * len(domain.offsets) * self.band.samples + (24 if components else 14) * kz.size
        self.separation, self.depth_error = None, 0.0
        if components:
            self.removes = self.assessable = False  # the direct wave and the receiver's ghosts go too
            self.separation = Separation(self.band, domain.omega, kz, domain.wavenumbers, self.velocity)
            self._find_the_depth(survey.batch(self.tables, most=1), self.separation)

    def _find_the_depth(self, batch: Batch, separation: Separation) -> None:
        """The error of the depths with which the geophone is calibrated best. That fixes it only to some metres."""
        spectra, depths = self._spectra(batch, batch.loaded, batch.companions[:, 0])
        steep, errors = separation.steep_part(batch.backend, spectra), DEPTH_ERRORS * self.velocity * self.band.period

        @cache
        def left(error: float) -> float:
            return float(separation.calibration(batch.backend, steep, depths + np.float32(error))[1][0])

        rough = min(errors[::5], key=left)
        self.depth_error = float(min(rough + errors[46:55], key=left))
        if batch.tables["node depths"].all() and left(self.depth_error) > WORSE_THAN_A_SCAN * left(0.0):
            self.depth_error = 0.0
        self.chosen["node's depth (m)"] = round(float(depths.ravel()[0]) + self.depth_error, 1)
        if (share := left(self.depth_error)) > POORLY_SEPARATED:
            self.doubt(
                f"The geophone's calibration leaves {share:.0%} of the energy, so the two fields are poorly separated. "
                "The sea floor may dip. Check that --vertical is the vertical geophone, or separate them yourself "
                "and give --down."
            )

    def tables(self, geometry: Geometry) -> Tables:
        traces = geometry.traces[: geometry.count]
        depths = np.where(traces["receiver_depth"] > 0, traces["receiver_depth"], traces["receiver_water_depth"])
        return self.domain.tables(geometry) | {
            "node depths": single((depths * traces["live"]).max(axis=1))[:, None, None]
        }

    def _spectra(self, batch: Batch, *files: Array) -> tuple[list[Array], Array]:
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
        return spectra, xp.where(xp.abs(stated - timed) < DEPTH_ERRORS[-1] * self.velocity * period, stated, timed)

    def predict(self, batch: Batch) -> Array:
        backend, domain, companion = batch.backend, self.domain, batch.companions[:, 0]
        if self.separation:
            spectra, depths = self._spectra(batch, batch.loaded, companion)
            up, down, echoes = self.separation.fields(backend, spectra, depths + np.float32(self.depth_error))
        else:
            (down, echoes), up = (
                self._spectra(batch, companion)[0],
                domain.forward(backend, domain.gridded(batch, batch.loaded)),
            )
        obliquity = term(backend.constant(self.obliquity)).energy()
        power = (term(down).energy() * obliquity).on(backend)
        floor = self.water_level * power.max(axis=(1, 2), keepdims=True) + 1e-30
        quotient = (term(echoes) * term(down).conj() * (obliquity / (term(power) + floor))).on(backend)
        if self.separation:  # the direct wave is too strong to be subtracted by way of plane waves
            return (term(batch.data) - domain.restored(batch, term(up) * (1 - term(quotient)))).on(backend)[:, None]
        return domain.restored(batch, term(up) * quotient)[:, None]
