"""WEDecon on shot or receiver gathers: an image of the shallow earth, and the multiples that it makes.

The image is the reflectivity times the free surface's -1, so a hard sea floor is negative in it. Files hold the
reflectivity.
"""

import itertools

import numpy as np

from gpuime.backends import Array
from gpuime.backends.interpolator import windowed_sinc
from gpuime.core.depths import DepthTraces
from gpuime.core.errors import require
from gpuime.predict.areal.layout import Layout, station_numbers
from gpuime.predict.areal.shots import Prediction, Shots
from gpuime.predict.surface.extrapolation import DepthGrid, ExtrapolationPlan, Side
from gpuime.predict.surface.sea_floor import first_depth, floor_at
from gpuime.predict.surface.solvers import image_by_conjugate_gradients
from gpuime.predict.surface.water import WaterLayer
from gpuime.predict.surface.wedecon.limits import image_limits
from gpuime.recipe.predictors import WedeconShotParameters
from gpuime.recipe.quantities import DepthTable
from gpuime.signal.batch import single
from gpuime.signal.spectrum import whitening

DAMPING = 0.01  # of the normal operator's size
FASTEST = 6000.0  # m/s: no record reaches deeper than this carries it
COVERAGE = 12  # gathers over each point of the image, in its design
SHALLOWEST, UNDER_A_HORIZON = 0.3, 0.4  # wavelengths: a shallower image predicts the wavelet itself; a spike's tail
WHITENING_FLOOR = 0.3  # of the wavelet's peak, in the design
SINC_REACH = 4  # samples, in resampling a given image


class WedeconShotPlan(ExtrapolationPlan):
    """Each tile solves for its own part of the image."""

    def __init__(self, parameters: WedeconShotParameters, layout: Layout) -> None:
        super().__init__(layout, parameters.amplitudes)
        self.parameters, self.water = parameters, WaterLayer(parameters.water)
        self.chosen |= self.water.chosen
        self.given = parameters.image is not None or parameters.horizon is not None
        self.wavelength = self.water.velocity * layout.survey.band.period
        if not self.given:
            top, bottom = image_limits(parameters, self.water.range, self.wavelength)
            self.chosen["image (m)"] = f"{top.min():.0f} to {bottom.max():.0f}"

    def predict(self, shots: Shots) -> Prediction:
        parameters, water = self.parameters, self.water
        grid = DepthGrid(
            shots, water.velocity, min(self._bottom(shots), FASTEST * shots.layout.survey.band.duration / 2)
        )
        slowness, xy = _slowness(grid, parameters.shallow_velocity, water.velocity), grid.xy.reshape(-1, 2)
        if self.given:
            image = -_given_image(grid, parameters, slowness)
            image[grid.depths < (parameters.min_depth or SHALLOWEST * self.wavelength)] = 0
        else:
            first, last = image_limits(parameters, floor_at(shots, water, xy)[:, None], self.wavelength)
            image = grid.cube((first <= grid.depths) & (grid.depths <= last))
        require(image.any(), "The image is empty. Check --min-depth and --max-depth, and that depths are in metres.")
        top, design = first_depth(image), np.zeros(0) if self.given else _design(shots, parameters)
        side = Side(grid, parameters.side, slowness, top, 2 + len(design))
        if not self.given:
            image[top:] = _solved(side, image[top:], design, parameters)
        return Prediction(side.predict(image[top:]), DepthTraces(xy, grid.dz, -image.reshape(len(image), -1).T))

    def _bottom(self, shots: Shots) -> float:
        parameters = self.parameters
        if parameters.image is not None:
            return parameters.max_depth or parameters.image.depth_step * parameters.image.values.shape[1]
        if parameters.horizon is not None:
            fastest = (
                self.water.velocity if parameters.shallow_velocity is None else parameters.shallow_velocity.values.max()
            )
            return parameters.horizon.values.max() * fastest / 2 + UNDER_A_HORIZON * self.wavelength
        midpoints = shots.pairs[:: len(shots.pairs) // 5000 + 1].mean(axis=1)
        return image_limits(parameters, floor_at(shots, self.water, midpoints), self.wavelength)[1].max()


def _slowness(grid: DepthGrid, model: DepthTable | None, water: float) -> np.ndarray:
    if model is None:
        return np.full((len(grid.depths), *grid.shape), 1 / water, np.float32)
    require((model.values >= 50).all(), "--shallow-velocity must hold velocities in m/s, of 50 or more.")
    layers = np.minimum(np.rint((grid.depths + grid.dz / 2) / model.depth_step).astype(int), model.values.shape[1] - 1)
    return grid.cube(1 / grid.sampled(model.traces)[:, layers])


def _given_image(grid: DepthGrid, parameters: WedeconShotParameters, slowness: np.ndarray) -> np.ndarray:
    if parameters.image is not None:
        distance = (
            grid.depths - np.arange(parameters.image.values.shape[1])[:, None] * parameters.image.depth_step
        ) / grid.dz
        return grid.cube(grid.sampled(parameters.image.traces) @ windowed_sinc(distance, SINC_REACH))
    assert parameters.horizon
    xy = grid.xy.reshape(-1, 2)
    down = 2 * grid.dz * (np.cumsum(slowness, axis=0) - slowness).reshape(len(slowness), -1).T
    times = parameters.horizon.horizons.at(grid.shots.keys(np.stack([xy, xy], axis=1)))
    depths = np.array([np.interp(own, column, grid.depths) for own, column in zip(times, down, strict=True)])
    return np.sum([grid.spikes(horizon) for horizon in depths.T], axis=0)


def _design(shots: Shots, parameters: WedeconShotParameters) -> np.ndarray:
    """Which gathers the image is solved from, as fractions of the way through them."""
    stations = shots.pairs[:, int(parameters.side == "source")]
    spreads = np.prod(1 + np.ptp(stations, axis=0) / shots.layout.farthest)
    count = min(
        parameters.design_gathers or round(COVERAGE * spreads), station_numbers(stations, shots.layout.dx).max() + 1
    )
    return (np.arange(count) + 0.5) / count


def _solved(side: Side, allowed: np.ndarray, design: np.ndarray, parameters: WedeconShotParameters) -> np.ndarray:
    """The image that leaves the least of the design's gathers, where they were recorded."""
    shots, backend = side.shots, side.shots.backend
    whiten = single(whitening(parameters.wavelet.at(side.time.frequencies), WHITENING_FLOOR))[:, None, None]
    gathers = [side.gather(side.members[number]) for number in np.unique((design * len(side.members)).astype(int))]
    spectra = [side.spectra(gather) * whiten for gather in gathers]
    scale = np.float32(max(np.abs(each).max() for each in spectra) + 1e-30)
    for each in spectra:
        each /= scale
    total, passes = 2 + parameters.iterations * (3 if parameters.sparse else 1), itertools.count()

    def migrated(image: Array | None) -> Array:
        """The adjoint of the data, or of an image's multiples."""
        shots.progress("Solving for the image, steps", next(passes), total)
        out = backend.xp.zeros(allowed.shape, np.float32)
        for gather, each in shots.paced("", list(zip(gathers, spectra, strict=True))):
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
        parameters.iterations,
        parameters.sparse,
        (0, 1, 2),
    )
    return np.array(backend.download(image))
