"""What the data-driven methods share: they predict the multiples of a true-scale reflection response."""

import copy
from abc import abstractmethod
from dataclasses import replace
from typing import Self

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.terms import Term, Value, computed, term
from gpuime.predict.base import Plan
from gpuime.predict.internal import gap as gaps
from gpuime.predict.internal.domains import Decomposition
from gpuime.predict.internal.response import Earth, Response
from gpuime.predict.nature import Nature
from gpuime.predict.survey import Survey
from gpuime.recipe.predictors import ResponseParameters
from gpuime.signal.batch import Batch, Geometry, Tables, keys_of, single

# The head start of a stack whose gain was fitted, in standard deviations, against its fitted scale. With no multiples
# the fit raises the verdict by up to 1, and the scale is then mostly under 0.3; with them it is from 0.45 to 0.7.
SCALES, HEAD_STARTS = (0.3, 0.5), (0.9, 0.3)
LEAST_TRANSMISSION = 0.25  # two-way: the correction stops growing here


class ResponsePlan(Plan):
    """Takes a gather to the reflection response, and the multiples that `internal` finds there back."""

    nature = Nature(true_phase=True, bounces="any")
    ends: np.ndarray | None = None  # see `Domain.ends`

    def __init__(self, parameters: ResponseParameters, survey: Survey) -> None:
        super().__init__(survey)
        amplitudes, scale, traces = parameters.amplitudes, parameters.response, parameters.domain == "trace"
        self.gap, self.stacked = gaps.settled_gap(parameters.gap, survey.band), survey.extent.stacked
        self.condition_by(amplitudes, survey, traces)
        self.decomposition = Decomposition(survey, parameters.domain, amplitudes.denoise)
        self.working_floats += self.decomposition.working_floats
        self.takes_flat_layers = not traces
        self.wells = scale.wells.horizons if scale.wells and len(scale.wells.places) > 1 else None
        if self.stacked and amplitudes.gain_origin == "estimated" and not scale.wells:
            self.nature = replace(self.nature, head_start=float(np.interp(scale.scale, SCALES, HEAD_STARTS)))

        domain = self.decomposition.domain
        self.onset, self._half_gap = gaps.onset(self.gap, domain.dt), max(1, round(self.gap / domain.dt / 2))
        self.leads, self.earliest = gaps.leads(self.gap, domain.dt), 2 * self._half_gap
        self.ends, self.carried_from, self.into = domain.ends, self.decomposition.grid, domain.into()

        earth = Earth(scale.scale, 1 / scale.q if scale.q else 0.0, scale.onset, scale.strength)
        self.response = Response(survey.band, domain, scale.wavelet.at(domain.frequencies), domain.steep, earth)
        self.out_of = domain.out_of(earth.strength * self.response.from_cube)

        self.chosen |= {"scale": "from the wells"} if scale.wells else {}
        self.chosen |= self.decomposition.chosen | {"gap (s)": round(self.gap, 4)}
        self.chosen["RMS reflection response"] = round(earth.scale, 3)
        self.chosen["Q"] = round(scale.q) if scale.q else "no absorption"

    def for_any_problems(self) -> Self:
        """A plan whose `internal` takes any of the plane waves or traces, and not just all of a gather's."""
        other = copy.copy(self)
        other.ends = None
        return other

    @abstractmethod
    def internal(self, backend: Backend, response: Response, traces: Array) -> Array:
        """The internal multiples of some reflection responses.

        Args:
            backend: Where the arrays are.
            response: The operators that made them, which know their wavelet.
            traces: One plane wave or trace a row, as (count, problems, times), in units of reflection coefficient.

        Returns:
            The multiples, in the same shape and units.
        """

    def of_batch(self, batch: Batch, traces: Array) -> Array:
        """As `internal`, for a method that needs the batch's tables."""
        return self.internal(batch.backend, self.response, traces)

    def tables(self, geometry: Geometry) -> Tables:
        tables = self.decomposition.tables(geometry)
        if self.wells:
            tables["scales of wells"] = single(self.wells.at(keys_of(geometry, self.stacked)))
        return tables

    def true_scale(self, batch: Batch, spectra: Array) -> Array:
        """The gain that takes spectra, once they are compensated for absorption, to the true scale of the response."""
        gain = self.response.gain(batch.backend, spectra)
        return gain * batch.tables["scales of wells"] if self.wells else gain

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
        """For each plane wave, the sample after which the record holds nothing of it, so that a recursion may stop."""
        return None if self.ends is None else backend.constant(self.ends)

    def first_order(self, backend: Backend, legs: Value, turning: Value) -> Term:
        """The first-order multiples, m(t) = -sum over i - j + k = t of w(min(i, k) - j) legs(i) turning(j) legs(k).

        Args:
            backend: Where the arrays are.
            legs: The two deep reflections, as (count, problems, times), in units of reflection coefficient.
            turning: The shallow reflection at which a multiple turns downward, likewise.

        Returns:
            m, in the same shape and units. The weight w rises from 0 to 1 about the gap.
        """
        legs, turning = computed(backend, legs), computed(backend, turning)
        rows = (-1, legs.shape[-1])
        onset = backend.constant(self.onset)
        triples = backend.iss(legs.reshape(rows), turning.reshape(rows), onset, self.wanted(backend))
        return term(triples.reshape(legs.shape)) * -1

    def amplitude_factor(self, backend: Backend, response: Response, primaries: Value) -> Term:
        """The factor G(above) G(below) by which a triple falls short of its multiple, from 0 to 1.

        G is the two-way transmission, which each primary P lowers by P^2 / G. The `primaries` are (count, problems,
        times) in units of reflection coefficient, and the result has their shape.
        """
        energy = (term(primaries).energy() / response.wavelet_energy).on(backend)
        rows = energy.reshape(-1, energy.shape[-1])
        both = backend.transmission(rows, self._half_gap, LEAST_TRANSMISSION)
        return term(both.reshape(energy.shape))
