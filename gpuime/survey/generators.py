"""The reflectors at which internal multiples turn downward: given or found in the data, and the windows around them."""

from typing import Any

import numpy as np

from gpuime.core.errors import require
from gpuime.core.picks import Horizons, Locations
from gpuime.signal import tracking
from gpuime.signal.moveout import stacked
from gpuime.survey.sample import Survey

MOST_TRACKED = 2000  # gathers; between them the horizons are interpolated


def settle_generators(given: Any, count: int, survey: Survey) -> Horizons:
    if given is None:
        return _found(count, survey)
    horizons = given if isinstance(given, Horizons) else Horizons(np.sort(given)[None], Locations(np.zeros((1, 1))))
    survey.require_located(horizons.locations, "horizons")
    outside = horizons.times[(horizons.times <= 0) | (horizons.times >= survey.band.duration)]
    require(
        not outside.size,
        f"A generator at {outside[:1].sum():g} s is outside the record, which is {survey.band.duration:g} s long. "
        "Give zero-offset times in seconds.",
    )
    return horizons


def _found(count: int, survey: Survey) -> Horizons:
    band, stacks, places = survey.band, {}, survey.places
    for geometry, loaded in survey.everything(MOST_TRACKED):
        slowness = survey.moveout.slowness(geometry.keys) * (not survey.settings.nmo_applied)
        for g, traces in enumerate(geometry.traces):
            live = np.flatnonzero(traces["live"])
            near = live[np.argsort(np.abs(traces["offsets"][live]))[: max(12, len(live) // 3)]]
            stack = stacked(survey.backend, loaded[g, near], traces["offsets"][near], slowness[g])
            if stack.any():
                stacks[tuple(places(geometry.keys[[g]])[0])] = stack
    points = np.array(list(stacks) or [(0,)], float)
    spreading = band.times ** (1 if survey.settings.source == "point" else 0.5)
    gained = np.array(list(stacks.values()) or [0 * spreading]) * spreading
    return Horizons(tracking.generators(gained, points, band, count), Locations(points))


def summary(horizons: Horizons) -> str:
    spans = ((f"{times.min():.3f}", f"{times.max():.3f}") for times in horizons.times.T)
    return ", ".join(first if first == last else f"{first} to {last}" for first, last in spans) or "none found"
