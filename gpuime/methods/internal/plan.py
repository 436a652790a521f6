"""What the data-driven methods share: they predict the multiples of a true-scale reflection response."""

from abc import abstractmethod
from dataclasses import replace
from functools import partial

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.terms import Term, Value, computed, term
from gpuime.methods.base import Plan
from gpuime.methods.internal import gap as gaps
from gpuime.methods.internal.domains import Decomposition, by_trace
from gpuime.methods.internal.response import Earth, Response
from gpuime.methods.internal.scale_and_q import ScaleAndQ, gain_evidence
from gpuime.signal.batch import Batch, Geometry, Tables
from gpuime.subtraction.trial import Nature
from gpuime.survey.first_breaks import unmuted
from gpuime.survey.gain import condition
from gpuime.survey.sample import Survey
from gpuime.survey.wells import WELLS, keys_of

# The head start of a stack whose gain was fitted, in standard deviations, against its fitted scale. With no multiples
# the fit raises the verdict by up to 1, and the scale is then mostly under 0.3; with them it is from 0.45 to 0.7.
SCALES, HEAD_STARTS = (0.3, 0.5), (0.9, 0.3)
LEAST_TRANSMISSION = 0.25  # two-way: the correction stops growing here


class ResponsePlan(Plan):
    """Takes a gather to the reflection response, and the multiples that `internal` finds there back."""

    nature = Nature(true_phase=True, bounces="any")
    ends: np.ndarray | None = None  # see `Domain.ends`

    def __init__(self, survey: Survey, domain: str | None, gap: float | None) -> None:
        super().__init__(survey)
        self.gap, traces = gaps.settled_gap(gap, survey.band), by_trace(survey, domain)
        survey, self.conditioning = self.adopt(condition(unmuted(survey), gain_evidence(traces), traces))
        self.decomposition = Decomposition(survey, domain)
        self.working_floats += self.decomposition.working_floats
        self.takes_flat_layers = not traces

        estimator = ScaleAndQ(survey, traces)
        self.sample_at(estimator.domain.dt, estimator.domain.samples)
        if estimator.drops_the_wavelet():
            self.chosen["wavelet"] = "estimated, since the given one predicts less well"
        earth = estimator.earth(partial(self.internal, survey.backend))
        self.wells, self.stacked = survey.wells, survey.extent.stacked
        used = {WELLS: self.wells, "denoising": survey.noisy, "absorption": earth.inverse_q}
        self.refined(*[name for name in used if used[name]])
        self.nature = replace(self.nature, present=bool(survey.settings.assume_multiples or survey.surface))
        if self.stacked and survey.settings.gain is None and "gain" not in survey.dropped and not self.wells:
            self.nature = replace(self.nature, head_start=float(np.interp(earth.scale, SCALES, HEAD_STARTS)))
        if self.wells:
            self.chosen["scale"] = f"from {WELLS}"
        own = self.decomposition.domain
        self.sample_at(own.dt, own.samples)
        self.ends, self.carried_from = own.ends, self.decomposition.grid
        self.band, self.amplitude = survey.band, estimator.spectrum.amplitude(own.frequencies)
        self.into = own.into()
        self.chosen |= self.decomposition.chosen | {"gap (s)": round(self.gap, 4)}
        self.assume(earth)

    def assume(self, earth: Earth) -> None:
        """Build what depends on the earth's scale and absorption."""
        domain, self.earth = self.decomposition.domain, earth
        self.response = Response(self.band, domain, self.amplitude, domain.steep, earth)
        self.out_of = domain.out_of(earth.strength * self.response.from_cube)
        self.chosen |= {
            "RMS reflection response": round(earth.scale, 3),
            "Q": round(1 / earth.inverse_q) if earth.inverse_q else "no absorption",
        }

    def sample_at(self, dt: float, samples: int) -> None:
        """Build what depends on the domain's sampling."""
        self.onset, half = gaps.onset(self.gap, dt), max(1, round(self.gap / dt / 2))
        self.leads, self.earliest = gaps.leads(self.gap, dt), 2 * half
        self._half_gap = half

    @abstractmethod
    def internal(self, backend: Backend, response: Response, traces: Array) -> Array:
        """The internal multiples of the response's traces (count, problems, times)."""

    def of_batch(self, batch: Batch, traces: Array) -> Array:
        """As `internal`, for a method that needs the batch's tables."""
        return self.internal(batch.backend, self.response, traces)

    def tables(self, geometry: Geometry) -> Tables:
        tables = self.decomposition.tables(geometry)
        if self.wells.fits[1:]:
            tables["scales of wells"] = self.wells.relative_scales(keys_of(geometry, self.stacked))[..., None]
        return tables

    def true_scale(self, batch: Batch, spectra: Array) -> Array:
        """The gain that takes compensated spectra there."""
        gain = self.response.gain(batch.backend, spectra)
        return gain * batch.tables["scales of wells"] if self.wells.fits[1:] else gain

    def responses(self, batch: Batch) -> tuple[Array, Array]:
        """The reflection responses (count, problems, times), and the gain that has brought each to true scale."""
        backend, response = batch.backend, self.response
        spectra = response.compensated(backend, self.decomposition.spectra(batch, self.into))
        gain = self.true_scale(batch, spectra)
        return response.whitened(backend, spectra, gain), gain

    def gridded(self, batch: Batch) -> Array:
        traces, gain = self.responses(batch)
        absorbed = self.response.absorbed(batch.backend, term(self.of_batch(batch, traces)) * (1 / gain))
        return self.decomposition.domain.inverse(batch.backend, absorbed, self.out_of)

    def predict(self, batch: Batch) -> Array:
        return self.decomposition.scattered(batch, self.gridded(batch))[:, None]

    def wanted(self, backend: Backend) -> Array:
        """The `ends` of a recursion."""
        return None if self.ends is None else backend.constant(self.ends)

    def first_order(self, backend: Backend, legs: Value, turning: Value) -> Term:
        """The multiples that go down along one leg, up to a turning reflector, and down again along another."""
        legs, turning = computed(backend, legs), computed(backend, turning)
        rows = (-1, legs.shape[-1])
        onset = backend.constant(self.onset)
        triples = backend.iss(legs.reshape(rows), turning.reshape(rows), onset, self.wanted(backend))
        return term(triples.reshape(legs.shape)) * -1

    def amplitude_factor(self, backend: Backend, response: Response, primaries: Value) -> Term:
        """G(above) G(below), with G the two-way transmission: by this a triple falls short of its multiple.

        Each reflector lowers G by P^2 / G.
        """
        energy = (term(primaries).energy() / response.wavelet_energy).on(backend)
        rows = energy.reshape(-1, energy.shape[-1])
        both = backend.transmission(rows, self._half_gap, LEAST_TRANSMISSION)
        return term(both.reshape(energy.shape))
