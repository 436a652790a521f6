"""Near, mid and far stacks of a flattened gather, and its AVO.

At each time the amplitudes are fitted by least squares with

    R(theta) = A + B sin^2(theta),    tan(theta) = x / (v t),

for a straight ray. Flat gathers have no velocities, and there the squared offset over that of the farthest trace stands
for sin^2(theta). As in the check on planted primaries, angles count up to `WIDEST`.
"""

import numpy as np

from gpuime.fit.check import ANGLES, WIDEST

STACKS = tuple(f"{name.capitalize()} stack" for name in ANGLES)
INTERCEPT, GRADIENT = "Intercept", "Gradient"
DAMPING = 0.01  # of the squared range of sin^2: where a mute leaves few angles, the gradient fades


class Angles:
    """Of the samples of one gather."""

    def __init__(self, offsets: np.ndarray, slowness: np.ndarray, weights: np.ndarray) -> None:
        """`slowness` is in (samples per metre)^2, and zero for flat gathers. `weights` (X, T) are zero in mutes."""
        distances = np.abs(offsets)[:, None]
        tangents = distances * np.sqrt(slowness) / (np.arange(len(slowness)) + 1)
        shares = np.maximum(tangents / WIDEST, distances / (distances.max(initial=0) + 1e-9))
        self.squares = tangents**2 / (1 + tangents**2) if slowness.any() else shares**2
        self.weights, self.thirds = weights * (shares <= 1), np.minimum(3 * shares, 2).astype(int)

    def __call__(self, flat: np.ndarray) -> dict[str, np.ndarray]:
        """The three stacks, the intercept A and the gradient B of traces (X, T), by their names."""
        found = {name: _mean(flat, self.weights * (self.thirds == third)) for third, name in enumerate(STACKS)}
        centre = _mean(self.squares, self.weights)
        widest = (self.squares * (self.weights > 0)).max(axis=0, initial=0)
        spread = _mean((self.squares - centre) ** 2, self.weights) + (DAMPING * widest) ** 2
        gradient = _mean((self.squares - centre) * flat, self.weights) / (spread + 1e-30)
        gradient *= np.clip(self.weights.sum(axis=0) / 2 - 1, 0, 1)  # two traces fit any line
        return found | {INTERCEPT: _mean(flat, self.weights) - gradient * centre, GRADIENT: gradient}


def _mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (values * weights).sum(axis=0) / np.maximum(weights.sum(axis=0), 1)
