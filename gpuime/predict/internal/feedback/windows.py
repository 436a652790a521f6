"""The windows around a generator, and the taper of the offsets."""

from typing import Any

import numpy as np

from gpuime.backends import Array
from gpuime.core.picks import Horizons
from gpuime.signal.batch import ramp
from gpuime.signal.moveout import Moveout
from gpuime.signal.spectrum import Band

HALF_WINDOW = 1.2  # periods either side of a generator
FRESNEL_RADII = 2.2  # the longest fade: on a long spread more would only dim the far offsets
CONSTANT_TAPER = 0.4  # of the aperture
SHORTEST_TAPER = 0.15  # of the aperture, where that is hardly a Fresnel zone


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
    """Against time, m: the offset at which a reflection is a quarter of a period late."""
    quarter = band.period / 4
    return np.sqrt((2 * band.times * quarter + quarter**2) / squared_slowness)


def fade(xp: Any, taper: str | None, offsets: Array, aperture: Array, radii: Array) -> Array:
    """The weight of each offset, and with the Fresnel taper of each time."""
    fading = aperture * (CONSTANT_TAPER if taper == "constant" else 1e-6)
    if taper in (None, "fresnel"):
        fading = xp.maximum(xp.minimum(aperture - radii, FRESNEL_RADII * radii), SHORTEST_TAPER * aperture)
    return ramp((aperture - offsets) / fading, xp)


def described(horizons: Horizons) -> dict[str, str]:
    """The generators, as the run record has them under `chosen`."""
    spans = ((f"{times.min():.3f}", f"{times.max():.3f}") for times in horizons.times.T)
    words = ", ".join(first if first == last else f"{first} to {last}" for first, last in spans)
    return {"generators (s)": words or "none found"}
