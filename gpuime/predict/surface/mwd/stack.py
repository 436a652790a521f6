"""MWD on a stack, each trace as a plane wave at vertical incidence.

With z the delay through the water, r the sea floor's coefficient, and B what lies below the sea floor's primary,

    M = -r z P  -  r z B(P + r z P).

One r serves the survey: that which leaves the least of the sample.
"""

from dataclasses import replace

import numpy as np

from gpuime.backends import Array
from gpuime.predict.base import Plan
from gpuime.predict.surface.closed_loop import TraceLoop
from gpuime.predict.surface.water import WaterLayer
from gpuime.predict.surface.wide_angles import of_an_image
from gpuime.predict.survey import Survey
from gpuime.recipe.predictors import MwdStackParameters
from gpuime.signal.batch import Batch, Geometry, Tables, ramp, single

# Periods. A wavelet's own autocorrelation has troughs out to about this lag, and a section has no moveout to tell by.
SHORTEST_ECHO = 2.5
PRIMARY_PERIODS = 0.6  # from the middle of the sea floor's primary to its end


class MwdStackPlan(Plan):
    """Delays each trace of a stack by its own time through the water."""

    def __init__(self, parameters: MwdStackParameters, survey: Survey) -> None:
        super().__init__(survey)
        self.condition_by(parameters.amplitudes, survey, by_trace=True)
        band, self.loop, self.coefficient = survey.band, TraceLoop(survey), parameters.coefficient
        self.nature = replace(of_an_image(band), delayed_data=True, fitted=False)
        self.side, self.water = parameters.side, WaterLayer(parameters.water)
        given = parameters.water.depths_origin == "given"
        if not given and 2 * self.water.range[1] / self.water.velocity < SHORTEST_ECHO * band.period:
            self.unfounded = (
                "the water is so shallow that its echo lies within the wavelet, and primaries would predict themselves"
            )
        elif not self.water.sure:
            self.unfounded = "the sea floor has no clear echo"
        self.primary_ends = parameters.wavelet_delay + PRIMARY_PERIODS * band.period
        self.times, self.omega, self.period = single(band.times), single(self.loop.time.omega), band.period
        self.chosen |= self.water.chosen | {"domain": f"trace, since {survey.why_no_moveout}"}
        self.chosen["sea floor's coefficient"] = round(self.coefficient, 2)
        self.working_floats *= 2

    def tables(self, geometry: Geometry) -> Tables:
        depths = self.water.under_traces(geometry.traces[: geometry.count])
        return {"water time": single(2 * depths / self.water.velocity)[..., None]}

    def predict(self, batch: Batch) -> Array:
        return self.summed(self.terms(batch), self.coefficient)[:, None]

    @staticmethod
    def summed(terms: list[Array], r: float) -> Array:
        """The multiples, for a sea floor of the coefficient r."""
        return sum(float(r) ** order * term for order, term in enumerate(terms, 1))

    def terms(self, batch: Batch) -> list[Array]:
        """The parts of M that go with r and with r^2, each as (count, traces, samples)."""
        backend, xp, water_time = batch.backend, batch.backend.xp, batch.tables["water time"]
        bounce = -xp.exp(np.complex64(-1j) * backend.constant(self.omega) * water_time)
        below = ramp((backend.constant(self.times) - water_time - self.primary_ends) / self.period, xp)

        def bounced(traces: Array) -> Array:
            return self.loop.on_traces(batch, self.loop.spectra(backend, traces) * bounce)

        if self.side != "both":
            return [bounced(batch.data if self.side == "receiver" else batch.data * below)]
        receiver_side = bounced(batch.data)
        return [receiver_side + bounced(batch.data * below), -bounced(receiver_side * below)]
