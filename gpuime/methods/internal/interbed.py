"""Internal multiples from a model of the overburden."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import scipy.fft

from gpuime.backends import Array, Backend
from gpuime.core.errors import require
from gpuime.core.layers import Layers
from gpuime.core.options import option
from gpuime.core.picks import Velocity
from gpuime.core.wavelet import Wavelet
from gpuime.methods.base import GridPlan, Method, Plan
from gpuime.methods.internal.iss.cmp import EliminationPlan
from gpuime.modelling import reflectivity
from gpuime.signal.batch import Batch, ramp, single
from gpuime.signal.matching import Boxcar
from gpuime.survey.sample import Survey


@dataclass(frozen=True, kw_only=True)
class Interbed(Method):
    """Internal multiples modelled from layers, a well log, or reflectivity picked from the data."""

    name: ClassVar[str] = "interbed"
    layers: Any = option(
        None, "A table of thickness, velocity, density and Q, or a LAS log. Default: pick the data.", file="layers"
    )
    passes: int = option(3, "With no layers: how often to pick, each time with fewer multiples.", most=10)
    threshold: float = option(0.1, "With no layers: the weakest pick, as a fraction of the strongest.", most=1)

    def _plan(self, survey: Survey) -> Plan:
        if self.layers is None:
            return _PickedPlan(self, survey)
        layers: Layers = self.layers
        require(
            len(layers.times) > 1 and layers.times[1] < survey.band.duration,
            f"The layers need two interfaces within the record's {survey.band.duration:g} s. Give thickness in metres.",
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
    band = survey.band
    half = band.count(3 * band.period)
    frequencies = scipy.fft.rfftfreq(8 * half, band.dt)
    amplitude = survey.wavelet_amplitude(frequencies) * ramp(8 * (1 - frequencies / band.high))
    shape = np.roll(scipy.fft.irfft(amplitude), half)[: 2 * half + 1] * np.hanning(2 * half + 1) ** 0.5
    return Wavelet.sampled(np.arange(-half, half + 1) * band.dt, shape + 1e-30)


class _LayeredPlan(GridPlan):
    def __init__(self, layers: Layers, survey: Survey) -> None:
        super().__init__(survey)
        band, offsets = survey.band, self.grid.offsets.astype(float)
        data, primaries = reflectivity.gather(
            layers, offsets, band.dt, band.samples, _wavelet(survey), source=survey.settings.source, highest=band.high
        )
        self.model = single((data - primaries)[None] / np.abs(data).max())
        self.chosen["layers"] = len(layers.velocity)

    def predict(self, batch: Batch) -> Array:
        return self.grid.scatter(batch, batch.backend.constant(self.model))[:, None]


class _StackedPlan(Plan):
    def __init__(self, layers: Layers, survey: Survey) -> None:
        super().__init__(survey)
        data, primaries = reflectivity.plane_wave(layers, survey.band.dt, survey.band.samples, _wavelet(survey))
        self.model = single((data - primaries) / np.abs(data).max())
        self.chosen |= {"layers": len(layers.velocity), "domain": "normal incidence"}

    def predict(self, batch: Batch) -> Array:
        return (batch.backend.constant(self.model) * (batch.data != 0))[:, None]


class _PickedPlan(EliminationPlan):
    """The reflectivity of each plane wave is what stands out of the data, less the multiples of the pass before."""

    def __init__(self, method: Interbed, survey: Survey) -> None:
        super().__init__(survey, None, None)
        self.method, self.around = method, Boxcar(self.gap // 4)

    def internal(self, backend: Backend, response: Array) -> Array:
        primaries, least = response, self.method.threshold**2
        for _ in range(self.method.passes):
            energy = self.around(backend, self.around(backend, primaries * primaries))
            standing = energy / (least * energy.max(axis=2, keepdims=True) + 1e-30)
            picked = primaries * backend.xp.minimum(2 * self.around(backend, ramp(standing - 0.5, backend.xp)), 1)
            # With one leg a primary and the other the data, the sum holds the higher orders too.
            both = picked + (response - primaries) / 2
            multiples = self.first_order(backend, both, picked)
            primaries = response - multiples
        return multiples
