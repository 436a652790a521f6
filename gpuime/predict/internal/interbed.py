"""Internal multiples from a model of the overburden. With W the wavelet, and the model's response R,

    M = W * (R - the primaries of R and their short-lag coda).

Source: the lesson on model-based prediction of interbed multiples. See docs/references.md.
"""

from typing import Any

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.core.picks import Velocity
from gpuime.modelling import reflectivity
from gpuime.predict.base import GridPlan, Plan
from gpuime.predict.internal.gap import settled_gap
from gpuime.predict.internal.plan import ResponsePlan
from gpuime.predict.internal.response import Response
from gpuime.predict.survey import Survey
from gpuime.recipe.predictors import InterbedLayersParameters, InterbedPickedParameters
from gpuime.signal.batch import Batch, ramp, single
from gpuime.signal.envelopes import Boxcar
from gpuime.subtraction.weights import recorded


def _level(batch: Batch, by_trace: bool) -> Array:
    """The RMS of each gather or trace. A model is the same everywhere, but the source's strength need not be."""
    axes = (2,) if by_trace else (1, 2)
    energy, count = ((batch.data**2).sum(axis=axes, keepdims=True), recorded(batch.data).sum(axis=axes, keepdims=True))
    return batch.backend.xp.sqrt(energy / (count + 1))


def layered_plan(parameters: InterbedLayersParameters, survey: Survey) -> Plan:
    """The plan that models the given layers: for a gather, or for one trace at normal incidence."""
    if parameters.normal_incidence:
        return _StackedPlan(parameters, survey)
    layers = parameters.layers.layers
    if parameters.own_velocities:
        survey = survey.with_velocity(Velocity.everywhere(layers.times, layers.rms_velocities))
    return _LayeredPlan(parameters, survey)


class _LayeredPlan(GridPlan):
    def __init__(self, parameters: InterbedLayersParameters, survey: Survey) -> None:
        super().__init__(survey)
        self.condition_by(parameters.amplitudes, survey)
        layers, wavelet = parameters.layers.layers, parameters.wavelet.wavelet
        band, offsets, gap = survey.band, self.grid.offsets.astype(float), settled_gap(None, survey.band)
        how: dict[str, Any] = {"source": survey.settings.source, "highest": band.high, "kept_lag": gap}
        data, truth = reflectivity.gather(layers, offsets, band.dt, band.samples, wavelet, **how)
        self.model = single((data - truth)[None] / np.abs(data).max())
        self.chosen["layers"] = len(layers.velocity)

    def predict(self, batch: Batch) -> Array:
        return (self.grid.scatter(batch, batch.backend.constant(self.model)) * _level(batch, by_trace=False))[:, None]


class _StackedPlan(Plan):
    def __init__(self, parameters: InterbedLayersParameters, survey: Survey) -> None:
        super().__init__(survey)
        self.condition_by(parameters.amplitudes, survey, by_trace=True)
        layers, wavelet = parameters.layers.layers, parameters.wavelet.wavelet
        band = survey.band
        data, truth = reflectivity.plane_wave(layers, band.dt, band.samples, wavelet, settled_gap(None, band))
        self.model = single((data - truth) / np.abs(data).max())
        self.chosen |= {"layers": len(layers.velocity), "domain": "normal incidence"}

    def predict(self, batch: Batch) -> Array:
        return (batch.backend.constant(self.model) * _level(batch, by_trace=True))[:, None]


class PickedPlan(ResponsePlan):
    """The reflectivity of each plane wave is what stands out of the data, less the multiples of the pass before."""

    def __init__(self, parameters: InterbedPickedParameters, survey: Survey) -> None:
        super().__init__(parameters, survey)
        self.parameters, self.around = parameters, Boxcar(int(self.gap / self.decomposition.domain.dt / 4))

    def internal(self, backend: Backend, response: Response, traces: Array) -> Array:
        xp, primaries = backend.xp, traces
        for _ in range(self.parameters.passes):
            energy = self.around(backend, self.around(backend, primaries * primaries))
            standing = energy / (self.parameters.threshold**2 * energy.max(axis=2, keepdims=True) + 1e-30)
            picked = primaries * xp.minimum(2 * self.around(backend, ramp(standing - 0.5, xp)), 1)
            legs = picked + (traces - primaries) / 2  # with half the multiples in each, the sum has the next order too
            turning = picked / self.amplitude_factor(backend, response, picked)
            multiples = self.first_order(backend, legs, turning).on(backend)
            primaries = traces - multiples
        return multiples
