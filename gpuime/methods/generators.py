"""The reflectors at which internal multiples turn downward: given or found in the data, and the windows around them."""

from typing import Any

import numpy as np

from gpuime.backends import Array
from gpuime.core.errors import require
from gpuime.core.picks import Horizons, Locations
from gpuime.methods.survey import Survey
from gpuime.signal import tracking
from gpuime.signal.batch import ramp
from gpuime.signal.moveout import Moveout, stacked
from gpuime.signal.spectrum import Band

HALF_WINDOW = 1.2  # periods either side of a generator
FRESNEL_RADII = 2.2  # the longest fade: on a long spread more would only dim the far offsets
CONSTANT_TAPER = 0.4  # of the aperture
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


def under(horizons: Horizons, moveout: Moveout, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At each gather: the generators' times, their 1 / v^2, and 1 / v^2 at every time."""
    times, apexes = moveout.band.times, horizons.at(keys)
    curves = moveout.velocity.squared_slowness(keys, times)
    return apexes, np.array([np.interp(own, times, curve) for own, curve in zip(apexes, curves, strict=True)]), curves


def after(xp: Any, times: Array, arrivals: Array, period: float, periods: float) -> Array:
    """Rises from 0 to 1, over half a period, so many periods after each arrival."""
    window = times * (2 / period) - (2 * (arrivals[..., None] / period + periods) - 0.5)
    return xp.clip(window, 0, 1, out=window)


def fresnel_radii(band: Band, squared_slowness: np.ndarray) -> np.ndarray:
    quarter = band.period / 4
    return np.sqrt((2 * band.times * quarter + quarter**2) / squared_slowness)


def fade(xp: Any, taper: str, offsets: Array, aperture: Array, radii: Array) -> Array:
    """The weight of each offset, and with the Fresnel taper of each time."""
    fading = aperture * (CONSTANT_TAPER if taper == "constant" else 1e-6)
    if taper == "fresnel":
        fading = xp.maximum(xp.minimum(aperture - radii, FRESNEL_RADII * radii), 0.15 * aperture)
    return ramp((aperture - offsets) / fading, xp)
