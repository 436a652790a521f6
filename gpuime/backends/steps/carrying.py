"""By a windowed sinc: from a grid of offsets to the traces, and through a delay that is no whole sample."""

import numpy as np

from gpuime.backends.base import Backend
from gpuime.backends.interpolator import windowed_sinc

SINC_REACH = 4  # nodes or samples either side of the nearest
NO_WEIGHT = 1e-5  # the rounding in the weights of a trace that lies on a node


def carry(
    backend: Backend,
    grids: np.ndarray,
    cells: np.ndarray,
    places: np.ndarray,
    gains: np.ndarray,
    changes: np.ndarray | None,
    steps: np.ndarray | None,
) -> np.ndarray:
    """See `Backend.carry`."""
    _, nodes, samples = grids.shape
    around = np.rint(places[..., None]) + np.arange(-SINC_REACH, SINC_REACH + 1, dtype=np.float32)
    weights = windowed_sinc(places[..., None] - around, SINC_REACH + 0.5)
    weights *= (np.abs(around) < nodes) & (np.abs(weights) > NO_WEIGHT)
    weights *= gains[..., None] / np.maximum(weights.sum(axis=2, keepdims=True), 0.5)
    near = np.minimum(np.abs(around), nodes - 1).astype(int)
    level = np.zeros((*places.shape, samples), np.float32)
    for tap in range(near.shape[2]):
        level += weights[..., tap, None] * grids[cells[:, None], near[..., tap]]
    if changes is None or steps is None:
        return level
    earlier = np.einsum("ga,gxat->gxt", steps, changes[cells[:, None], :, near[..., SINC_REACH]])
    rows, ones = np.arange(places.size).reshape(*places.shape, 1), np.ones((*places.shape, 1), np.float32)
    return backend.moveout_stack(level.reshape(-1, samples), rows, ones, ones, earlier)


def apply_statics(backend: Backend, traces: np.ndarray, statics: np.ndarray, sign: float, half: int) -> np.ndarray:
    """See `Backend.apply_statics`."""
    distances = np.arange(-half, half + 1, dtype=np.float32) - sign * statics[..., :1]
    filters = windowed_sinc(distances, SINC_REACH + 0.5) * np.exp(sign * statics[..., 1:])
    return backend.convolve(traces[:, None], filters[:, :, None], range(-half, half + 1))
