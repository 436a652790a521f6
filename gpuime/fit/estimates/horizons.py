"""Times and horizons that the user gives."""

from typing import Any

import numpy as np

from gpuime.core.errors import require
from gpuime.core.estimate import Estimate, Findings
from gpuime.core.locating import located
from gpuime.core.picks import Horizons, Locations
from gpuime.predict.survey import Survey
from gpuime.recipe.quantities import Picks
from gpuime.recipe.survey import StageWindow


def given_horizon(given: Any, survey: Survey, name: str) -> Estimate[Picks]:
    """From the value of the option `name`: one time, s, or a table of one horizon."""
    horizon = (
        given if isinstance(given, Horizons) else Horizons(np.array([[given]], float), Locations(np.zeros((1, 1))))
    )
    require(horizon.times.shape[1] == 1, f"{name} takes one horizon, but its table has {horizon.times.shape[1]}.")
    require(
        0 < horizon.times.min() < survey.band.duration,
        f"{name} is {horizon.times.min():g} s, but the record is {survey.band.duration:.3g} s long. "
        "Give it in seconds.",
    )
    found = located(horizon, "horizons", survey.extent.atlas, survey.extent.has_grid)
    return Estimate(Picks.of(found.value), "given", found.doubts)


def window_of(survey: Survey) -> Estimate[StageWindow | None]:
    """The times between which a stage acts, from --below and --above."""
    found, given = Findings(), {name: getattr(survey.settings, name) for name in ("below", "above")}
    edges = {name: found.adopt(given_horizon(time, survey, f"--{name}")) for name, time in given.items() if time}
    for name, edge in edges.items():
        times = dict.fromkeys(f"{time:.3g}" for time in (edge.values.min(), edge.values.max()))
        found.chosen[f"acts {name} (s)"] = " to ".join(times)
    require(
        len(edges) < 2 or edges["below"].values.min() < edges["above"].values.max(),
        "A stage acts below --below and above --above, so --below must be the earlier time.",
    )
    return found.estimate(StageWindow(**edges) if edges else None)
