"""MWD on shot or receiver gathers: the multiples of an image that holds the sea floor alone."""

import numpy as np

from gpuime.methods.surface.extrapolation import Grid, Side
from gpuime.methods.surface.mwd.parameters import Parameters
from gpuime.methods.surface.sea_floor import first_depth, floor_at
from gpuime.methods.surface.wide_angles import of_an_image
from gpuime.signal.batch import ramp
from gpuime.signal.nearest import offsets_of
from gpuime.survey.shots import Prediction, Shots
from gpuime.survey.water import WaterLayer


def predict(shots: Shots, method: Parameters) -> Prediction:
    """With both sides, the source side starts from what the receiver side leaves, less the sea floor's primary."""
    water, band = WaterLayer(shots.survey, method.water_depth, method.water_velocity), shots.survey.band
    floors = floor_at(shots, water, shots.pairs.mean(axis=1))
    grid = Grid(shots, water.velocity, floors.max() + 0.4 * shots.wavelength)
    image = -grid.spikes(floor_at(shots, water, grid.xy.reshape(-1, 2)))
    slowness, top, models = np.full(image.shape, 1 / water.velocity, np.float32), first_depth(image), []
    if method.side != "source":
        models.append(Side(grid, "receiver", slowness, top, 2).predict(image[top:]))
    if method.side != "receiver":
        below, arrivals = shots.scratch(), np.hypot(2 * floors, offsets_of(shots.pairs)) / water.velocity
        some = shots.live[np.argsort(offsets_of(shots.pairs))[: max(1, len(floors) // 4)]][:: len(floors) // 2000 + 1]
        strength = sum(np.vdot(m[some], shots.data[some]) / (np.vdot(m[some], m[some]) + 1e-30) for m in models)
        for part in np.array_split(np.arange(len(floors)), len(floors) // 4096 + 1):
            rows = shots.live[part]
            left = shots.data[rows] - sum(strength * model[rows] for model in models)
            below[rows] = left * ramp((band.times - arrivals[part, None]) / band.period - 0.7)
        models.append(Side(grid, "source", slowness, top, 2).predict(image[top:], shots.source_of(below)))
    return Prediction(models, water.chosen | {"domain": "shot", "grid (m)": round(grid.dx, 2)}, of_an_image(band))
