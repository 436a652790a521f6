"""ISS on CMP gathers: the triple sum of each plane wave, wavenumber or trace."""

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.methods.internal.domains import DomainPlan
from gpuime.methods.internal.response import Response
from gpuime.signal.batch import Batch
from gpuime.signal.matching import peak
from gpuime.signal.spectrum import cube_filters
from gpuime.survey.sample import Survey

GAP_PERIODS = 2.0
LEAST_TRANSMISSION = 0.25  # two-way: the correction stops growing here


def _triple_sum(backend: Backend, outer: Array, middle: Array, gap: int) -> Array:
    rows = (-1, outer.shape[-1])
    return backend.iss(outer.reshape(rows), middle.reshape(rows), gap).reshape(outer.shape)


class AttenuationPlan(DomainPlan):
    def __init__(self, survey: Survey, domain: str | None, gap: float | None) -> None:
        super().__init__(survey, domain)
        before, after = cube_filters(survey.wavelet_amplitude(self.domain.frequencies))
        self.into, self.out_of = self.domain.into(before), self.domain.out_of(after)
        self.gap = self.settle_gap(gap, survey, GAP_PERIODS)

    def predict(self, batch: Batch) -> Array:
        backend = batch.backend
        traces = self.domain.to_time(backend, self.spectra(batch, self.into))
        scale = peak(backend, traces) + 1e-30  # taken out and put back, since a cube would leave the range of float32
        traces = traces / scale
        return self.restored(batch, _triple_sum(backend, traces, traces, self.gap) * scale, self.out_of)[:, None]


class EliminationPlan(DomainPlan):
    """The middle factor is divided by the amplitude factor G(above) G(below), with G the two-way transmission."""

    def __init__(self, survey: Survey, domain: str | None, gap: float | None) -> None:
        super().__init__(survey, domain)
        self.gap = self.settle_gap(gap, survey, GAP_PERIODS)
        self.response = response = Response(self, survey, self.gap)
        self.wavelet_energy = float(2 * response.passed @ response.passed / self.domain.size)
        self.out_of = self.domain.out_of(1 / (response.whiten * (response.passed**2 + 0.02)))
        times, half = np.arange(self.domain.samples), max(1, self.gap // 2)
        self.above, self.below = (np.clip(times + shift, 0, times[-1]).astype(np.int32) for shift in (-half, half))

    def first_order(self, backend: Backend, legs: Array, primaries: Array) -> Array:
        """The multiples with one downward bounce, at the primaries, between two of the legs. All are at true scale."""
        xp, energy = backend.xp, primaries * primaries / self.wavelet_energy
        above, losses = backend.constant(self.above), energy
        for _ in range(4):  # each reflector lowers G by P^2 / G
            transmission = xp.maximum(1 - xp.cumsum(losses, axis=2), LEAST_TRANSMISSION)
            losses = energy / transmission[..., above]
        factor = transmission[..., above] * transmission[..., backend.constant(self.below)]
        return -_triple_sum(backend, legs, primaries / factor, self.gap)

    def internal(self, backend: Backend, response: Array) -> Array:
        """From the data the second order comes out twice too strong, and from primaries not at all: go halfway."""
        multiples = self.first_order(backend, response, response)
        return self.first_order(backend, response - multiples / 2, response - multiples)

    def predict(self, batch: Batch) -> Array:
        backend, spectra = batch.backend, self.spectra(batch, self.response.into)
        multiples = self.internal(backend, self.response(backend, spectra)) / self.response.gain(backend, spectra)
        return self.restored(batch, multiples, self.out_of)[:, None]
