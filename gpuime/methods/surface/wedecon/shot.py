"""WEDecon on shot or receiver gathers: an image of the shallow earth, and the multiples that it makes.

The image is the reflectivity times the free surface's -1, so a hard sea floor is negative in it. Files hold the
reflectivity.
"""

import numpy as np

from gpuime.backends import Array
from gpuime.core.depths import DepthTraces
from gpuime.core.errors import require
from gpuime.core.picks import Horizons
from gpuime.methods.surface.extrapolation import Grid, Side
from gpuime.methods.surface.sea_floor import first_depth, floor_at
from gpuime.methods.surface.wedecon.parameters import Parameters
from gpuime.methods.surface.wide_angles import of_an_image
from gpuime.signal.batch import single
from gpuime.signal.solvers import image_by_conjugate_gradients
from gpuime.signal.spectrum import whitening
from gpuime.survey.shots import Prediction, Shots, station_numbers

DAMPING = 0.01  # of the normal operator's size
COVERAGE = 12  # gathers over each point of the image, in its design


def predict(shots: Shots, method: Parameters) -> Prediction:
    band, given = shots.survey.band, method.image is not None or method.horizon is not None
    require(
        method.horizon is None or isinstance(method.horizon, Horizons), "--horizon must be a file: a table of times."
    )
    water = method._water(shots.survey)
    wavelength, midpoints = water.velocity * band.period, shots.pairs[:: len(shots.live) // 5000 + 1].mean(axis=1)
    bottom = method._limits(floor_at(shots, water, midpoints), wavelength)[1].max()
    if method.image is not None:
        bottom = method.max_depth or method.image.dz * method.image.values.shape[1]
    elif method.horizon is not None:
        shots.survey.require_located(method.horizon.locations, "horizons")
        fastest = water.velocity if method.shallow_velocity is None else method.shallow_velocity.values.max()
        bottom = method.horizon.times.max() * fastest / 2 + 0.4 * wavelength
    grid = Grid(shots, water.velocity, min(bottom, 3000 * band.duration))
    slowness, xy = _slowness(grid, method.shallow_velocity, water.velocity), grid.xy.reshape(-1, 2)
    if given:
        image = -_given_image(grid, method, slowness)
        image[grid.depths < (method.min_depth or 0.3 * wavelength)] = 0
    else:
        first, last = method._limits(floor_at(shots, water, xy)[:, None], wavelength)
        image = grid.cube((first <= grid.depths) & (grid.depths <= last))
    require(image.any(), "The image is empty. Check --min-depth and --max-depth, and that depths are in metres.")
    top = first_depth(image)
    design = np.zeros(0) if given else _design(shots, method)
    side = Side(grid, method.side, slowness, top, 2 + len(design))
    if not given:
        image[top:] = _solved(side, image[top:], design, method)
    chosen = {
        "domain": "shot",
        "grid (m)": round(grid.dx, 2),
        "image (m)": f"{top * grid.dz:.0f} to {grid.depths[-1]:.0f}",
    }
    traces = DepthTraces(shots.surveyed(xy), grid.dz, -image.reshape(len(image), -1).T)
    chosen |= {} if given else {"gathers in the design": len(design)}
    return Prediction([side.predict(image[top:])], chosen, of_an_image(band), traces)


def _slowness(grid: Grid, model: DepthTraces | None, water: float) -> np.ndarray:
    if model is None:
        return np.full((len(grid.depths), *grid.shape), 1 / water, np.float32)
    require((model.values >= 50).all(), "--shallow-velocity must hold velocities in m/s, of 50 or more.")
    layers = np.minimum(np.rint((grid.depths + grid.dz / 2) / model.dz).astype(int), model.values.shape[1] - 1)
    return grid.cube(1 / grid.sampled(model)[:, layers])


def _given_image(grid: Grid, method: Parameters, slowness: np.ndarray) -> np.ndarray:
    if method.image is not None:
        distance = (grid.depths - np.arange(method.image.values.shape[1])[:, None] * method.image.dz) / grid.dz
        return grid.cube(grid.sampled(method.image) @ (np.sinc(distance) * np.maximum(1 - (distance / 4) ** 2, 0) ** 2))
    xy = grid.xy.reshape(-1, 2)
    down = 2 * grid.dz * (np.cumsum(slowness, axis=0) - slowness).reshape(len(slowness), -1).T
    times = method.horizon.at(grid.shots.keys(np.stack([xy, xy], axis=1)))
    depths = np.array([np.interp(own, column, grid.depths) for own, column in zip(times, down, strict=True)])
    return np.sum([grid.spikes(horizon) for horizon in depths.T], axis=0)


def _design(shots: Shots, method: Parameters) -> np.ndarray:
    """Which gathers the image is solved from, as fractions of the way through them."""
    stations = shots.pairs[:, int(method.side == "source")]
    spreads = np.prod(1 + np.ptp(stations, axis=0) / shots.farthest)
    count = min(method.design_gathers or round(COVERAGE * spreads), station_numbers(stations, shots.dx).max() + 1)
    return (np.arange(count) + 0.5) / count


def _solved(side: Side, allowed: np.ndarray, design: np.ndarray, method: Parameters) -> np.ndarray:
    """The image that leaves the least of the design's gathers, where they were recorded."""
    shots, backend = side.shots, side.shots.backend
    whiten = single(whitening(shots.survey.wavelet_amplitude(side.time.frequencies), 0.3))[:, None, None]
    gathers = [side.gather(side.members[number]) for number in np.unique((design * len(side.members)).astype(int))]
    spectra = [side.spectra(gather) * whiten for gather in gathers]
    scale = np.float32(max(np.abs(each).max() for each in spectra) + 1e-30)
    for each in spectra:
        each /= scale
    total, passes = 2 + method.iterations * (3 if method.sparse else 1), iter(range(1 << 30))

    def migrated(image: Array | None) -> Array:
        """The adjoint of the data, or of an image's multiples."""
        shots.progress("Solving for the image, steps", next(passes), total)
        out = backend.xp.zeros(allowed.shape, np.float32)
        for gather, each in zip(gathers, spectra, strict=True):
            for _, bounce, data, recorded in side.bounces(gather, each):
                out[gather.window] += bounce.adjoint(
                    (data if image is None else bounce(image[gather.window])) * recorded
                )
            backend.download(out[:1, :1, :1])  # lets go of the gather's buffers
        return out

    free = backend.constant(allowed)
    gradient = migrated(None) * free
    unit = gradient / (backend.xp.abs(gradient).max() + 1e-30)
    size = (unit * migrated(unit)).sum() / ((unit * unit).sum() + 1e-30) + 1e-30
    image = image_by_conjugate_gradients(
        backend.xp,
        lambda r: migrated(r) / size,
        gradient / size,
        free,
        DAMPING,
        method.iterations,
        method.sparse,
        (0, 1, 2),
    )
    return np.array(backend.download(image))
