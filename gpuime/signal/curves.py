"""Smooth curves against time, as a recipe holds them: at even steps from the first sample to the last."""

import numpy as np


def stretched(curve: np.ndarray, samples: int) -> np.ndarray:
    """The same curve in that many values, by linear interpolation."""
    if len(curve) == samples:
        return curve
    return np.interp(np.linspace(0, len(curve) - 1, samples), np.arange(len(curve)), curve)
