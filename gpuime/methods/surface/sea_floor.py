"""What the shot forms of MWD and WEDecon share: where the sea floor and the image begin."""

import numpy as np

from gpuime.methods.areal.layout import Layout, station_numbers
from gpuime.methods.areal.shots import Shots
from gpuime.signal.spectrum import smooth
from gpuime.survey.water import WaterLayer

NEIGHBOURS = 4  # sources between which the depth is interpolated, over an area
SLOPE_SPREADS = 0.5  # over which the slope at a line's end is measured
SMOOTHED_WAVELENGTHS = 0.7  # of estimated depths: under the Fresnel radius of any floor a wavelength down
MOST_CHANGE = 0.5  # of the last depth: further, a slope is no guide


def floor_at(shots: Shots, water: WaterLayer, xy: np.ndarray) -> np.ndarray:
    """The water's depth at some places."""
    layout, known = shots.layout, shots.table["water_depth"] > 0
    if water.measured and layout.is_line:
        return _from_echoes(layout, *water.measured, xy[:, 0])
    if not water.from_headers or not known.any():
        return water.at(shots.keys(np.stack([xy, xy], axis=1)))
    first = np.flatnonzero(known)[np.unique(station_numbers(shots.pairs[known, 0]), return_index=True)[1]]
    sources, depths = shots.pairs[first, 0], shots.table["water_depth"][first]
    if layout.is_line:
        return _along_a_line(layout, sources[:, 0], depths, xy[:, 0])
    from scipy.spatial import KDTree

    distances, found = KDTree(sources).query(xy, list(range(1, min(len(first), NEIGHBOURS) + 1)))
    weights = 1 / (distances + 1e-3)
    return (depths[found] * weights).sum(axis=1) / weights.sum(axis=1)


def _from_echoes(layout: Layout, traces: np.ndarray, depths: np.ndarray, x: np.ndarray) -> np.ndarray:
    """An echo comes from a whole Fresnel zone. Finer detail in the depths is error, and would scatter."""
    width = SMOOTHED_WAVELENGTHS * layout.wavelength
    nodes = np.arange((x.min() - 5 * width) // layout.dx, (x.max() + 5 * width) // layout.dx + 2) * layout.dx
    floor = _along_a_line(layout, layout.frame.pairs(traces).mean(axis=1)[:, 0], depths, nodes)
    return np.interp(x, nodes, smooth(floor, width / layout.dx))


def _along_a_line(layout: Layout, places: np.ndarray, depths: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Receivers lie past the last place whose depth is known. There the floor keeps its slope."""
    order, span = places.argsort(), SLOPE_SPREADS * layout.farthest
    floor = np.interp(x, places[order], depths[order])
    for end, past in ((order[0], np.minimum(x - places.min(), 0)), (order[-1], np.maximum(x - places.max(), 0))):
        near = np.abs(places - places[end]) <= span
        if np.ptp(places[near]) >= span / 2:
            slope = np.polyfit(places[near] - places[end], depths[near], 1)[0]
            floor += np.clip(slope * past, -MOST_CHANGE * depths[end], MOST_CHANGE * depths[end])
    return floor


def first_depth(image: np.ndarray) -> int:
    return max(1, int(np.abs(image).any(axis=(1, 2)).argmax()))
