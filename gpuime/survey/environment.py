"""What kind of survey it is: land or sea, shallow or deep, raw, corrected or stacked."""

from dataclasses import dataclass

import numpy as np

from gpuime.survey.echoes import first_arrival, measure_echoes
from gpuime.survey.sample import Survey
from gpuime.survey.water import SEA_VELOCITIES, water_velocity

PICKING_ERROR = 0.06  # by which a dip or a late mute can raise the sea floor's moveout velocity
SHALLOW = 0.55  # the tangent of the sea floor's angle at the nearest trace, from which the near gap hides too much


@dataclass(frozen=True)
class Environment:
    form: str  # raw, corrected or stacked
    marine: str  # the evidence; empty on land
    reverberates: bool  # whether the first reflection has a clear echo
    depth: float  # m, of the first reflection, were it under water
    near_gap: float  # m

    @classmethod
    def of(cls, survey: Survey) -> "Environment":
        corrected = survey.settings.nmo_applied or bool(survey.why_no_moveout)
        form = "stacked" if survey.extent.stacked else "corrected" if corrected else "raw"
        traces, speed = survey.geometry.traces[survey.geometry.traces["live"]], water_velocity(survey)
        echoes = measure_echoes(survey, [(survey.geometry, survey.loaded)], speed)
        reverberates = bool(echoes and echoes.sure)
        if not survey.why_no_moveout:
            top = survey.velocity.top
            watery = SEA_VELOCITIES[0] < top < SEA_VELOCITIES[1] * (1 + PICKING_ERROR * reverberates)
            marine = f"the top velocity is {top:.0f} m/s" * watery
        else:
            marine = "the first reflection has an echo of opposite sign" * reverberates
        if not marine and np.mean(traces["water_depth"] > 0) > 0.5:
            marine = "the headers give a water depth"
        time = float(np.median(echoes.periods)) if echoes and echoes.sure else first_arrival(survey)
        return cls(form, marine, reverberates, speed * time / 2, survey.extent.near_gap)

    @property
    def shallow(self) -> bool:
        return bool(self.marine) and self.form != "stacked" and self.near_gap > SHALLOW * 2 * self.depth

    def __str__(self) -> str:
        form = {"raw": "raw gathers", "corrected": "NMO-corrected gathers", "stacked": "a stack"}[self.form]
        if not self.marine:
            return f"{form}, taken for land data, since nothing shows water"
        water = f"The water is some {self.depth:.0f} m deep"
        for_the_gap = f", which is {'shallow' if self.shallow else 'deep'} for a near gap of {self.near_gap:.0f} m"
        return f"{form}, from the sea, since {self.marine}. {water}{for_the_gap * (self.form != 'stacked')}"
