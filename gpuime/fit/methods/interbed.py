"""The options of model-based prediction, and the estimates of its forms. See `predict/internal/interbed.py`."""

from dataclasses import dataclass
from typing import Any, ClassVar

import scipy.fft

from gpuime.core.errors import require
from gpuime.core.estimate import Estimate, Findings
from gpuime.core.layers import OVERBURDEN_HELP, Layers
from gpuime.core.options import option
from gpuime.core.picks import Velocity
from gpuime.core.wavelet import Wavelet
from gpuime.fit.estimates.gain import BY_CMP, condition
from gpuime.fit.estimates.pseudo_wells import from_the_wells
from gpuime.fit.estimates.response import with_the_response
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.methods.base import Method
from gpuime.predict.internal.interbed import PickedPlan
from gpuime.recipe.predictors import (
    InterbedLayersParameters,
    InterbedPickedParameters,
    Predictor,
)
from gpuime.recipe.quantities import LayerTable, Pulse
from gpuime.signal.rate import FINE_CYCLES
from gpuime.signal.spectrum import WAVELET_PERIODS, zero_phase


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

    def _estimate(self, survey: Sample) -> Estimate[Predictor]:
        if self.layers is None and survey.wells:
            return from_the_wells(survey)
        if self.layers is None:
            return with_the_response(
                InterbedPickedParameters, PickedPlan, survey, passes=self.passes, threshold=self.threshold
            )
        layers: Layers = self.layers
        require(
            len(layers.times) > 1 and layers.times[1] < survey.band.duration,
            f"The layers need two interfaces within the record's {survey.band.duration:.3g} s. "
            "Give thickness in metres.",
        )
        found, picked = Findings(), survey.settings.velocity is None
        by_trace = survey.extent.stacked or (survey.settings.nmo_applied and picked)
        if own_velocities := picked and not by_trace:
            survey = survey.with_velocity(Velocity.everywhere(layers.times, layers.rms_velocities))
        survey, amplitudes = found.adopt(condition(survey, by_trace, BY_CMP))
        parameters = InterbedLayersParameters(
            gridding=survey.gridding,
            normal_incidence=by_trace,
            own_velocities=own_velocities,
            amplitudes=amplitudes,
            layers=LayerTable.of(layers),
            wavelet=Pulse.of(_wavelet(survey)),
        )
        return found.estimate(parameters)


def _wavelet(survey: Sample) -> Wavelet:
    """The user's, or one of zero phase with the data's spectrum. The matching filter finds the phase."""
    if survey.settings.wavelet is not None:
        return survey.settings.wavelet
    frequencies = scipy.fft.rfftfreq(8 * survey.band.count(WAVELET_PERIODS * survey.band.period), survey.band.dt)
    return zero_phase(survey.band, frequencies, survey.wavelet_amplitude(frequencies))
