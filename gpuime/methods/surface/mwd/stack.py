"""MWD on a stack, each trace as a plane wave at vertical incidence.

With z the delay through the water, r the sea floor's coefficient, and B what lies below the sea floor's primary,

    M = -r z P  -  r z B(P + r z P).

One r serves the survey: that which leaves the least of the sample.
"""

from dataclasses import replace

import numpy as np

from gpuime.backends import Array
from gpuime.methods.base import Plan
from gpuime.methods.surface.closed_loop import TraceLoop
from gpuime.methods.surface.mwd.parameters import MwdParameters
from gpuime.methods.surface.sea_surface import sea_surface
from gpuime.methods.surface.wide_angles import of_an_image
from gpuime.signal.batch import Batch, Geometry, Tables, ramp, single
from gpuime.signal.envelopes import mean_log_energy
from gpuime.survey.sample import Survey
from gpuime.survey.water import water_layer

COEFFICIENTS = np.arange(0.05, 0.8, 0.05)  # from mud to rock
PRIMARY_PERIODS = 0.6  # from the middle of the sea floor's primary to its end


class MwdStackPlan(Plan):
    """With r the likeliest of COEFFICIENTS."""

    def __init__(self, method: MwdParameters, survey: Survey) -> None:
        super().__init__(survey)
        sea, band = self.adopt(sea_surface(survey)), survey.band
        self.conditioning, self.loop = sea.conditioning, TraceLoop(survey)
        self.nature = replace(of_an_image(band), delayed_data=True, fitted=False)
        self.side, self.water = method.side, self.adopt(water_layer(survey, method.water_depth, method.water_velocity))
        self.primary_ends = float((sea.source.delay if sea.found else 0) + PRIMARY_PERIODS * band.period)
        self.times, self.omega, self.period = single(band.times), single(self.loop.time.omega), band.period
        self.chosen |= {"domain": f"trace, since {survey.why_no_moveout}"}
        self.working_floats *= 2
        batch = self.conditioning.removed(survey.batch(self.tables, most=1))[0]
        terms = self._terms(batch)
        left = [
            mean_log_energy(batch.backend, band, batch.data - self._sum(terms, r), batch.data) for r in COEFFICIENTS
        ]
        self.coefficient = float(COEFFICIENTS[np.argmin(left)])
        self.chosen["sea floor's coefficient"] = round(self.coefficient, 2)

    def tables(self, geometry: Geometry) -> Tables:
        depths = self.water.under_traces(geometry.traces[: geometry.count])
        return {"water time": single(2 * depths / self.water.velocity)[..., None]}

    def predict(self, batch: Batch) -> Array:
        return self._sum(self._terms(batch), self.coefficient)[:, None]

    @staticmethod
    def _sum(terms: list[Array], r: float) -> Array:
        return sum(float(r) ** order * term for order, term in enumerate(terms, 1))

    def _terms(self, batch: Batch) -> list[Array]:
        """Those of r and of r^2."""
        backend, xp, water_time = batch.backend, batch.backend.xp, batch.tables["water time"]
        bounce = -xp.exp(np.complex64(-1j) * backend.constant(self.omega) * water_time)
        below = ramp((backend.constant(self.times) - water_time - self.primary_ends) / self.period, xp)

        def bounced(traces: Array) -> Array:
            return self.loop.on_traces(batch, self.loop.spectra(backend, traces) * bounce)

        if self.side != "both":
            return [bounced(batch.data if self.side == "receiver" else batch.data * below)]
        receiver_side = bounced(batch.data)
        return [receiver_side + bounced(batch.data * below), -bounced(receiver_side * below)]
