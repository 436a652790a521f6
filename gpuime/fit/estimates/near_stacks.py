"""Stacks of the near angles, which stand for the trace at normal incidence."""

from dataclasses import dataclass

import numpy as np

from gpuime.backends import Backend
from gpuime.signal.moveout import Moveout, corrected

# The standard deviation of the weights, as x / (v t): 7 degrees. Twice that lets rough picks move the times by 3 ms,
# which costs a model of five layers 15 dB, and gains nothing on noisy land gathers.
NEAR_ANGLE = 0.12
NEAR_SHARE = 1 / 3  # of the traces, where their angles are not known


@dataclass(frozen=True)
class NearStack:
    """With Gaussian weights on the angle, or over the nearest third where there are no velocities."""

    moveout: Moveout | None = None  # None where there are no velocities, and the traces are flat
    nmo_applied: bool = False

    def __call__(self, backend: Backend, key: np.ndarray, traces: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Of live traces (n, samples) around the place of a KEY record. It is zero where all are muted."""
        if not len(traces):
            return np.zeros(traces.shape[1])
        if not self.moveout:
            near = traces[np.abs(offsets) <= np.quantile(np.abs(offsets), NEAR_SHARE)]
            return near.sum(axis=0) / np.maximum((near != 0).sum(axis=0), 1)
        slowness = self.moveout.slowness(key[None])[0]
        flat, unmuted = (traces, 1.0) if self.nmo_applied else corrected(backend, traces, offsets, slowness)
        tangents = offsets[:, None] ** 2 * slowness / (np.arange(len(slowness)) + 1e-3) ** 2  # squared
        weights = np.exp((tangents.min(axis=0) - tangents) / (2 * NEAR_ANGLE**2))
        return (flat * weights).sum(axis=0) / np.maximum((weights * unmuted * (flat != 0)).sum(axis=0), 1e-30)
