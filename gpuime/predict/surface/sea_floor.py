"""What the shot forms of MWD and WEDecon share: where the sea floor and the image begin."""

import numpy as np

from gpuime.predict.areal.layout import Layout, station_numbers
from gpuime.predict.areal.shots import Shots
from gpuime.predict.surface.water import WaterLayer
from gpuime.signal.spectrum import smooth

MOST_CELLS = 1500  # in which depths are averaged over an area: the plate's cost goes as their cube
LEAST_WIDTH = 0.3  # cells, as the scatter of their places in some direction
STIFFNESS = (0.1, 3.0)  # of the plate, for headers and for echoes: it then smooths over half a cell, or over two
SLOPE_SPREADS = 0.5  # over which the slope at a line's end is measured
SMOOTHED_WAVELENGTHS = 0.7  # of estimated depths: under the Fresnel radius of any floor a wavelength down
MOST_CHANGE = 0.5  # of the last depth: further, a slope is no guide


def floor_at(shots: Shots, water: WaterLayer, xy: np.ndarray) -> np.ndarray:
    """The water's depth at some places."""
    layout = shots.layout
    if water.echoes is not None:
        midpoints, distances = (water.echoes[:, :2] - layout.frame.origin) @ layout.frame.axes.T, water.echoes[:, 2]
        if layout.is_line:
            return _from_echoes(layout, midpoints[:, 0], distances, xy[:, 0])
        return _over_an_area(layout, midpoints, distances, xy, echoes=True)
    depths = np.stack([shots.table["water_depth"], shots.table["receiver_water_depth"]], axis=1)
    if not water.from_headers or not depths[:, 0].any():
        return water.at(shots.keys(np.stack([xy, xy], axis=1)))
    if layout.is_line:
        known = np.flatnonzero(depths[:, 0] > 0)
        first = known[np.unique(station_numbers(shots.pairs[known, 0]), return_index=True)[1]]
        return _along_a_line(layout, shots.pairs[first, 0, 0], depths[first, 0], xy[:, 0])
    if (depths[:, 0] == depths[:, 1]).all():  # some files repeat the source's
        depths[:, 1] = 0
    return _over_an_area(layout, shots.pairs[depths > 0], depths[depths > 0], xy)


def _over_an_area(
    layout: Layout, places: np.ndarray, depths: np.ndarray, xy: np.ndarray, echoes: bool = False
) -> np.ndarray:
    """A thin plate through each cell's mean depth: it bends least between sail lines, and keeps its slope past them.

    `echoes` have come the shortest way, which is less than the depth by the cosine of the dip.
    """
    from scipy.interpolate import RBFInterpolator, RegularGridInterpolator

    size = SMOOTHED_WAVELENGTHS * layout.wavelength
    while (cells := station_numbers(places, size)).max() >= MOST_CELLS:
        size *= 1.3
    *means, known = (np.bincount(cells, values) / np.bincount(cells) for values in (*places.T, depths))
    points, regional = np.transpose(means) / size, np.median(known)
    # Places on one line say nothing of the slope across it, which is then taken as level.
    spreads, axes = np.linalg.eigh(np.cov(points.T, bias=True).reshape(2, 2))
    if not (resolved := spreads > LEAST_WIDTH**2).any():
        return np.full(len(xy), regional)
    plate = RBFInterpolator(points @ axes[:, resolved], known, smoothing=STIFFNESS[echoes])
    nodes = [
        np.arange(low // size - 1, high // size + 3, 0.5)
        for low, high in zip(xy.min(axis=0), xy.max(axis=0), strict=True)
    ]
    grid = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1)
    floor = plate(grid.reshape(-1, 2) @ axes[:, resolved]).reshape(grid.shape[:2])
    if echoes:
        floor /= np.sqrt(np.maximum(1 - np.square(np.gradient(floor, size / 2)).sum(axis=0), 0.5))
    floor = floor.clip((1 - MOST_CHANGE) * known.min(), (1 + MOST_CHANGE) * known.max())
    return RegularGridInterpolator(nodes, floor)(xy / size)


def _from_echoes(layout: Layout, places: np.ndarray, depths: np.ndarray, x: np.ndarray) -> np.ndarray:
    """An echo comes from a whole Fresnel zone. Finer detail in the depths is error, and would scatter."""
    width = SMOOTHED_WAVELENGTHS * layout.wavelength
    nodes = np.arange((x.min() - 5 * width) // layout.dx, (x.max() + 5 * width) // layout.dx + 2) * layout.dx
    floor = _along_a_line(layout, places, depths, nodes)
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
    """The first sample at which an image (depths, y, x) is not zero, and at least 1."""
    return max(1, int(np.abs(image).any(axis=(1, 2)).argmax()))
