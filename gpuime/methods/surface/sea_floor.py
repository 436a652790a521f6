"""What the shot forms of MWD and WEDecon share: where the sea floor and the image begin."""

import numpy as np

from gpuime.survey.layout import station_numbers
from gpuime.survey.shots import Shots
from gpuime.survey.water import WaterLayer


def floor_at(shots: Shots, water: WaterLayer, xy: np.ndarray) -> np.ndarray:
    """The water's depth at some places."""
    known = shots.table["water_depth"] > 0
    if not water.from_headers or not known.any():
        return water.at(shots.keys(np.stack([xy, xy], axis=1)))
    from scipy.spatial import KDTree

    first = np.flatnonzero(known)[np.unique(station_numbers(shots.pairs[known, 0]), return_index=True)[1]]
    distances, found = KDTree(shots.pairs[first, 0]).query(
        xy, list(range(1, min(len(first), 4 - 2 * shots.layout.is_line) + 1))
    )
    weights = 1 / (distances + 1e-3)
    return (shots.table["water_depth"][first[found]] * weights).sum(axis=1) / weights.sum(axis=1)


def first_depth(image: np.ndarray) -> int:
    return max(1, int(np.abs(image).any(axis=(1, 2)).argmax()))
