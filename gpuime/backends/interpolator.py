"""The 8-point interpolator that every back end shares, and a windowed sinc."""

from functools import cache

import numpy as np

TAPS = 8
FIRST = -3  # the first tap, counted from the sample at or before the position
PHASES = 32
BAND = 0.6  # of Nyquist: the error is under 0.4 % up to here


@cache
def table() -> np.ndarray:
    """(PHASES, 2, TAPS): the weights at each fractional position, and their step to the next.

    They minimise the squared error over frequencies up to a little past BAND.
    """
    taps = np.arange(TAPS) + FIRST
    band = BAND + 0.02
    fractions = np.arange(PHASES + 1) / PHASES
    weights = np.linalg.solve(np.sinc(band * (taps[:, None] - taps)), np.sinc(band * (taps[:, None] - fractions))).T
    weights[0], weights[-1] = taps == 0, taps == 1
    return np.ascontiguousarray(np.stack([weights[:-1], np.diff(weights, axis=0)], axis=1), np.float32)


def windowed_sinc(distance: np.ndarray, reach: float) -> np.ndarray:
    """The weight of a sample at that distance, in samples, for an interpolator that ends at `reach`."""
    return np.sinc(distance) * np.maximum(1 - (distance / reach) ** 2, 0) ** 2
