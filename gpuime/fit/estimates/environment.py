"""What kind of survey it is: land or sea, raw, corrected or stacked."""

from dataclasses import dataclass

import numpy as np

from gpuime.fit.estimates.echoes import echoes_of_the_sample
from gpuime.fit.estimates.sample import SEA_VELOCITIES, Sample
from gpuime.fit.estimates.water import water_velocity
from gpuime.predict.surface.water import water_depths

PICKING_ERROR = 0.06  # by which a dip or a late mute can raise the sea floor's moveout velocity
BY_ITS_ECHO = "the first reflection has an echo of opposite sign"
FORMS = {
    "raw": "raw gathers",
    "corrected": "NMO-corrected or migrated gathers",
    "angles": "migrated gathers in angle",
    "stacked": "a stack",
}


@dataclass(frozen=True)
class Environment:
    """What `auto` goes by in choosing the methods to try."""

    form: str  # raw, corrected, angles or stacked
    marine: str  # the evidence; empty on land
    reverberates: bool  # whether the first reflection has a clear echo
    depth: float  # m, of the first reflection, were it under water

    @classmethod
    def of(cls, survey: Sample) -> "Environment":
        """The environment that the sample's moveout, its echoes and its headers show."""
        return survey.once_for_all("environment", cls._measured)

    @classmethod
    def _measured(cls, survey: Sample) -> "Environment":
        form = "stacked" if survey.extent.stacked else "corrected" if survey.is_flat else "raw"
        form = "angles" if survey.has_angles else form
        traces, speed = survey.geometry.traces[survey.geometry.traces["live"]], water_velocity(survey)
        echoes = echoes_of_the_sample(survey, speed)
        reverberates = bool(echoes and echoes.sure)
        fastest, marine = SEA_VELOCITIES[1] * (1 + PICKING_ERROR if reverberates else 1), ""
        if survey.why_no_moveout and reverberates:
            marine = BY_ITS_ECHO
        elif not survey.why_no_moveout and SEA_VELOCITIES[0] < survey.velocity.top < fastest:
            marine = f"the top velocity is {survey.velocity.top:.0f} m/s"
        if survey.on_the_sea_floor and form == "raw":
            depth = float(np.median(traces["receiver_depth"]))
            return cls(form, "the headers put the receivers on the sea floor", True, depth)
        if marine in ("", BY_ITS_ECHO) and np.mean(water_depths(traces) > 0) > 0.5:
            marine = "the headers give a water depth"
        time = float(np.median(echoes.periods)) if echoes and echoes.sure else survey.first_reflection
        return cls(form, marine, reverberates, speed * time / 2)

    @property
    def has_water(self) -> bool:
        """Whether the moveout or the headers show it. An echo alone may be one primary at twice another's time."""
        return bool(self.marine) and self.marine != BY_ITS_ECHO

    @property
    def flattened(self) -> bool:
        """Whether its gathers are, so that multiples show by their curvature."""
        return self.form in ("corrected", "angles")

    def __str__(self) -> str:
        form = FORMS[self.form]
        if not self.marine:
            return f"{form}, and nothing in it shows water"
        return f"{form}, from the sea, since {self.marine}. The water is some {self.depth:.0f} m deep"
