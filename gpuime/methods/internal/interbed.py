"""Internal multiples from a model of the overburden. With W the wavelet, and the model's response R,

    M = W * (R - the primaries of R and their short-lag coda).

Source: the lesson on model-based prediction of interbed multiples. See docs/references.md.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import scipy.fft

from gpuime.backends import Array, Backend
from gpuime.core.errors import require
from gpuime.core.layers import OVERBURDEN_HELP, Layers
from gpuime.core.options import option
from gpuime.core.picks import Velocity
from gpuime.core.wavelet import Wavelet
from gpuime.methods.base import GridPlan, Method, Plan
from gpuime.methods.internal.gap import settled_gap
from gpuime.methods.internal.plan import ResponsePlan
from gpuime.methods.internal.response import Response
from gpuime.methods.internal.scale_and_q import gain_evidence
from gpuime.methods.internal.tied import TiedPlan
from gpuime.modelling import reflectivity
from gpuime.signal.batch import Batch, ramp, single
from gpuime.signal.envelopes import Boxcar
from gpuime.signal.rate import FINE_CYCLES
from gpuime.signal.spectrum import WAVELET_PERIODS, zero_phase
from gpuime.subtraction.weights import recorded
from gpuime.survey.gain import condition
from gpuime.survey.sample import Survey


@dataclass(frozen=True, kw_only=True)
class Interbed(Method):
    """Internal multiples modelled from layers, a tied well, or reflectivity picked from the data."""

    name: ClassVar[str] = "interbed"
    _cycles: ClassVar[float] = FINE_CYCLES
    layers: Any = option(
        None,
        "A table of thickness, velocity, density and Q, or a LAS log, as it stands. Default: the tied --well, or "
        "else pick the data.",
        file="layers",
    )
    overburden: Any = option(None, OVERBURDEN_HELP, file="layers")
    passes: int = option(3, "With no layers: how often to pick, each time with fewer multiples.", most=10)
    threshold: float = option(0.1, "With no layers: the weakest pick, as a fraction of the strongest.", most=1)

    def _plan(self, survey: Survey) -> Plan:
        if self.layers is None:
            return TiedPlan(survey) if survey.wells else _PickedPlan(self, survey)
        layers: Layers = self.layers
        require(
            len(layers.times) > 1 and layers.times[1] < survey.band.duration,
            f"The layers need two interfaces within the record's {survey.band.duration:.3g} s. "
            "Give thickness in metres.",
        )
        if survey.extent.stacked or (survey.settings.nmo_applied and survey.settings.velocity is None):
            return _StackedPlan(layers, survey)
        if survey.settings.velocity is None:
            picks = Velocity.everywhere(layers.times, layers.rms_velocities)
            survey = replace(survey, settings=replace(survey.settings, velocity=picks))
        return _LayeredPlan(layers, survey)


def _wavelet(survey: Survey) -> Wavelet:
    """The user's, or one of zero phase with the data's spectrum. The matching filter finds the phase."""
    if survey.settings.wavelet is not None:
        return survey.settings.wavelet
    frequencies = scipy.fft.rfftfreq(8 * survey.band.count(WAVELET_PERIODS * survey.band.period), survey.band.dt)
    return zero_phase(survey.band, frequencies, survey.wavelet_amplitude(frequencies))


def _level(batch: Batch, by_trace: bool) -> Array:
    """The RMS of each gather or trace. A model is the same everywhere, but the source's strength need not be."""
    axes = (2,) if by_trace else (1, 2)
    energy, count = ((batch.data**2).sum(axis=axes, keepdims=True), recorded(batch.data).sum(axis=axes, keepdims=True))
    return batch.backend.xp.sqrt(energy / (count + 1))


class _LayeredPlan(GridPlan):
    def __init__(self, layers: Layers, survey: Survey) -> None:
        super().__init__(survey)
        survey, self.conditioning = self.adopt(condition(survey, gain_evidence(by_trace=False)))
        band, offsets, gap = survey.band, self.grid.offsets.astype(float), settled_gap(None, survey.band)
        how: dict[str, Any] = {"source": survey.settings.source, "highest": band.high, "kept_lag": gap}
        data, truth = reflectivity.gather(layers, offsets, band.dt, band.samples, _wavelet(survey), **how)
        self.model = single((data - truth)[None] / np.abs(data).max())
        self.chosen["layers"] = len(layers.velocity)

    def predict(self, batch: Batch) -> Array:
        return (self.grid.scatter(batch, batch.backend.constant(self.model)) * _level(batch, by_trace=False))[:, None]


class _StackedPlan(Plan):
    def __init__(self, layers: Layers, survey: Survey) -> None:
        super().__init__(survey)
        survey, self.conditioning = self.adopt(condition(survey, gain_evidence(by_trace=True), by_trace=True))
        band = survey.band
        data, truth = reflectivity.plane_wave(layers, band.dt, band.samples, _wavelet(survey), settled_gap(None, band))
        self.model = single((data - truth) / np.abs(data).max())
        self.chosen |= {"layers": len(layers.velocity), "domain": "normal incidence"}

    def predict(self, batch: Batch) -> Array:
        return (batch.backend.constant(self.model) * _level(batch, by_trace=True))[:, None]


class _PickedPlan(ResponsePlan):
    """The reflectivity of each plane wave is what stands out of the data, less the multiples of the pass before."""

    def __init__(self, method: Interbed, survey: Survey) -> None:
        self.method = method
        super().__init__(survey, None, None)

    def sample_at(self, dt: float, samples: int) -> None:
        super().sample_at(dt, samples)
        self.around = Boxcar(int(self.gap / dt / 4))

    def internal(self, backend: Backend, response: Response, traces: Array) -> Array:
        xp, primaries = backend.xp, traces
        for _ in range(self.method.passes):
            energy = self.around(backend, self.around(backend, primaries * primaries))
            standing = energy / (self.method.threshold**2 * energy.max(axis=2, keepdims=True) + 1e-30)
            picked = primaries * xp.minimum(2 * self.around(backend, ramp(standing - 0.5, xp)), 1)
            legs = picked + (traces - primaries) / 2  # with half the multiples in each, the sum has the next order too
            turning = picked / self.amplitude_factor(backend, response, picked)
            multiples = self.first_order(backend, legs, turning).on(backend)
            primaries = traces - multiples
        return multiples
