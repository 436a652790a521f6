"""Running means."""

from functools import reduce

import numpy as np


def delayed(values: np.ndarray, lag: int) -> np.ndarray:
    """Along the last axis, with zeros where nothing was."""
    out = np.zeros_like(values)
    kept = values.shape[-1] - abs(lag)
    if kept > 0:
        out[..., max(lag, 0) :][..., :kept] = values[..., max(-lag, 0) :][..., :kept]
    return out


def running_mean(values: np.ndarray, half: int) -> np.ndarray:
    """Along the last axis, over `half` samples either side. Past the ends are zeros."""
    return reduce(np.add, (delayed(values, lag) for lag in range(-half, half + 1))) / np.float32(2 * half + 1)
