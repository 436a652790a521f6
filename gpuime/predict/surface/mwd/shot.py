"""MWD on shot or receiver gathers: the multiples of an image that holds the sea floor alone."""

import numpy as np

from gpuime.predict.areal.layout import Layout
from gpuime.predict.areal.nearest import NearestTraces, offsets_of
from gpuime.predict.areal.scratch import Rows
from gpuime.predict.areal.shots import Prediction, Shots
from gpuime.predict.surface.extrapolation import DepthGrid, ExtrapolationPlan, Side
from gpuime.predict.surface.sea_floor import first_depth, floor_at
from gpuime.predict.surface.water import WaterLayer
from gpuime.recipe.predictors import MwdShotParameters
from gpuime.signal.batch import ramp

UNDER_THE_FLOOR = 0.4  # wavelengths of the grid, for the tail of the floor's spike
PRIMARY_PERIODS = 0.7  # after the sea floor's arrival: the end of its primary
FITTED_TRACES, PIECE = 2000, 4096  # of the nearest quarter, that scale the receiver side; and traces at a time


class MwdShotPlan(ExtrapolationPlan):
    """Each side gives two models: the bounce, and the same times the squared sine of its angle."""

    def __init__(self, parameters: MwdShotParameters, layout: Layout) -> None:
        super().__init__(layout, parameters.amplitudes)
        self.side, self.water = parameters.side, WaterLayer(parameters.water)
        self.model_count = 4 if parameters.side == "both" else 2
        self.chosen |= self.water.chosen

    def predict(self, shots: Shots) -> Prediction:
        """With both sides, the source side starts from what the receiver side leaves, less the sea floor's primary."""
        water, floors = self.water, floor_at(shots, self.water, shots.pairs.mean(axis=1))
        deepest = max(floors.max(), floor_at(shots, water, shots.pairs[:, 1]).max())
        grid = DepthGrid(shots, water.velocity, deepest + UNDER_THE_FLOOR * shots.layout.wavelength)
        image = -grid.spikes(floor_at(shots, water, grid.xy.reshape(-1, 2)))
        slowness, top, models = np.full(image.shape, 1 / water.velocity, np.float32), first_depth(image), []
        if self.side != "source":
            models += Side(grid, "receiver", slowness, top, 3).predict(
                image[top:], None, self.side == "both", water.velocity
            )
        if self.side != "receiver":
            below = NearestTraces(self._below(shots, floors, models[:1]), shots.pairs)
            models += Side(grid, "source", slowness, top, 3).predict(image[top:], below, False, water.velocity)
        return Prediction(models)

    def _below(self, shots: Shots, floors: np.ndarray, models: list[Rows]) -> Rows:
        band, offsets, below = shots.layout.survey.band, offsets_of(shots.pairs), shots.scratch()
        arrivals = np.hypot(2 * floors, offsets) / self.water.velocity
        some = np.argsort(offsets)[: max(1, len(floors) // 4)][:: len(floors) // FITTED_TRACES + 1]
        strength = sum(np.vdot(m[some], shots.data[some]) / (np.vdot(m[some], m[some]) + 1e-30) for m in models)
        for rows in np.array_split(np.arange(len(floors)), len(floors) // PIECE + 1):
            left = shots.data[rows] - sum(strength * model[rows] for model in models)
            below[rows] = left * ramp((band.times - arrivals[rows, None]) / band.period - PRIMARY_PERIODS)
        return below
