"""WEDecon on shot or receiver gathers: an image of the shallow earth, and the multiples that it makes.

The image is the reflectivity times the free surface's -1, so a hard sea floor is negative in it. Files hold the
reflectivity.
"""

import itertools
from dataclasses import replace

import numpy as np

from gpuime.backends import Array
from gpuime.core.depths import DepthTraces
from gpuime.core.errors import require
from gpuime.core.picks import Horizons
from gpuime.methods.areal.layout import Layout, station_numbers
from gpuime.methods.areal.shots import Loader, Prediction, Shots
from gpuime.methods.surface.extrapolation import DepthGrid, ExtrapolationPlan, Side
from gpuime.methods.surface.sea_floor import first_depth, floor_at
from gpuime.methods.surface.shot_source import with_the_source
from gpuime.methods.surface.solvers import image_by_conjugate_gradients
from gpuime.methods.surface.wedecon.parameters import WedeconParameters
from gpuime.signal.batch import single, windowed_sinc
from gpuime.signal.spectrum import whitening

DAMPING = 0.01  # of the normal operator's size
FASTEST = 6000.0  # m/s: no record reaches deeper than this carries it
COVERAGE = 12  # gathers over each point of the image, in its design
SHALLOWEST, UNDER_A_HORIZON = 0.3, 0.4  # wavelengths: a shallower image predicts the wavelet itself; a spike's tail
WHITENING_FLOOR = 0.3  # of the wavelet's peak, in the design
SINC_REACH = 4  # samples, in resampling a given image


class WedeconShotPlan(ExtrapolationPlan):
    """Each tile solves for its own part of the image."""

    def __init__(self, method: WedeconParameters, layout: Layout, load: Loader) -> None:
        require(
            method.horizon is None or isinstance(method.horizon, Horizons),
            "--horizon must be a file: a table of times.",
        )
        if method.horizon is not None:
            method = replace(method, horizon=self.adopt(layout.survey.located(method.horizon, "horizons")))
        super().__init__(self.adopt(with_the_source(layout, load))[0])
        self.method, self.water = method, self.adopt(method._water(self.layout.survey))
        self.given = method.image is not None or method.horizon is not None
        self.wavelength = self.water.velocity * layout.survey.band.period
        if not self.given:
            top, bottom = method._limits(np.r_[self.water.sampled, self.water.deepest], self.wavelength)
            self.chosen["image (m)"] = f"{top.min():.0f} to {bottom.max():.0f}"

    def predict(self, shots: Shots) -> Prediction:
        method, water = self.method, self.water
        grid = DepthGrid(
            shots, water.velocity, min(self._bottom(shots), FASTEST * shots.layout.survey.band.duration / 2)
        )
        slowness, xy = _slowness(grid, method.shallow_velocity, water.velocity), grid.xy.reshape(-1, 2)
        if self.given:
            image = -_given_image(grid, method, slowness)
            image[grid.depths < (method.min_depth or SHALLOWEST * self.wavelength)] = 0
        else:
            first, last = method._limits(floor_at(shots, water, xy)[:, None], self.wavelength)
            image = grid.cube((first <= grid.depths) & (grid.depths <= last))
        require(image.any(), "The image is empty. Check --min-depth and --max-depth, and that depths are in metres.")
        top, design = first_depth(image), np.zeros(0) if self.given else _design(shots, method)
        side = Side(grid, method.side, slowness, top, 2 + len(design))
        if not self.given:
            image[top:] = _solved(side, image[top:], design, method)
        return Prediction(side.predict(image[top:]), DepthTraces(xy, grid.dz, -image.reshape(len(image), -1).T))

    def _bottom(self, shots: Shots) -> float:
        method = self.method
        if method.image is not None:
            return method.max_depth or method.image.dz * method.image.values.shape[1]
        if method.horizon is not None:
            fastest = self.water.velocity if method.shallow_velocity is None else method.shallow_velocity.values.max()
            return method.horizon.times.max() * fastest / 2 + UNDER_A_HORIZON * self.wavelength
        midpoints = shots.pairs[:: len(shots.pairs) // 5000 + 1].mean(axis=1)
        return method._limits(floor_at(shots, self.water, midpoints), self.wavelength)[1].max()


def _slowness(grid: DepthGrid, model: DepthTraces | None, water: float) -> np.ndarray:
    if model is None:
        return np.full((len(grid.depths), *grid.shape), 1 / water, np.float32)
    require((model.values >= 50).all(), "--shallow-velocity must hold velocities in m/s, of 50 or more.")
    layers = np.minimum(np.rint((grid.depths + grid.dz / 2) / model.dz).astype(int), model.values.shape[1] - 1)
    return grid.cube(1 / grid.sampled(model)[:, layers])


def _given_image(grid: DepthGrid, method: WedeconParameters, slowness: np.ndarray) -> np.ndarray:
    if method.image is not None:
        distance = (grid.depths - np.arange(method.image.values.shape[1])[:, None] * method.image.dz) / grid.dz
        return grid.cube(grid.sampled(method.image) @ windowed_sinc(distance, SINC_REACH))
    xy = grid.xy.reshape(-1, 2)
    down = 2 * grid.dz * (np.cumsum(slowness, axis=0) - slowness).reshape(len(slowness), -1).T
    times = method.horizon.at(grid.shots.keys(np.stack([xy, xy], axis=1)))
    depths = np.array([np.interp(own, column, grid.depths) for own, column in zip(times, down, strict=True)])
    return np.sum([grid.spikes(horizon) for horizon in depths.T], axis=0)


def _design(shots: Shots, method: WedeconParameters) -> np.ndarray:
    """Which gathers the image is solved from, as fractions of the way through them."""
    stations = shots.pairs[:, int(method.side == "source")]
    spreads = np.prod(1 + np.ptp(stations, axis=0) / shots.layout.farthest)
    count = min(
        method.design_gathers or round(COVERAGE * spreads), station_numbers(stations, shots.layout.dx).max() + 1
    )
    return (np.arange(count) + 0.5) / count


def _solved(side: Side, allowed: np.ndarray, design: np.ndarray, method: WedeconParameters) -> np.ndarray:
    """The image that leaves the least of the design's gathers, where they were recorded."""
    shots, backend = side.shots, side.shots.backend
    whiten = single(whitening(shots.layout.survey.wavelet_amplitude(side.time.frequencies), WHITENING_FLOOR))[
        :, None, None
    ]
    gathers = [side.gather(side.members[number]) for number in np.unique((design * len(side.members)).astype(int))]
    spectra = [side.spectra(gather) * whiten for gather in gathers]
    scale = np.float32(max(np.abs(each).max() for each in spectra) + 1e-30)
    for each in spectra:
        each /= scale
    total, passes = 2 + method.iterations * (3 if method.sparse else 1), itertools.count()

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
