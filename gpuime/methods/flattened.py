"""Plans that tell multiples from primaries by their moveout, on gathers that NMO has flattened."""

import numpy as np

from gpuime.backends import Array
from gpuime.core.errors import require
from gpuime.methods.base import Plan
from gpuime.methods.survey import Survey
from gpuime.signal.batch import Batch, Geometry, Tables, single

STRETCH_HELP = "Leave alone whatever NMO would stretch by more than this factor."


class FlatPlan(Plan):
    """Only what is removed goes through inverse NMO, so the round trip never touches the primaries."""

    def __init__(self, survey: Survey, name: str, stretch: float) -> None:
        super().__init__(survey)
        settings = survey.settings
        require(not survey.extent.stacked, f"{name} needs moveout, but every gather has one offset. See gpuime info.")
        require(
            settings.velocity is not None or settings.nmo_applied,
            f"{name} needs flat primaries. Give --velocity for raw gathers, or --nmo-applied for corrected ones.",
        )
        self.band, self.stretch, self.farthest = survey.band, stretch, survey.extent.farthest
        self.moveout = None if settings.nmo_applied else survey.moveout

    def tables(self, geometry: Geometry) -> Tables:
        own = geometry.head(geometry.count, geometry.count)
        tables = {"distances": single(np.abs(own.traces["offsets"])[..., None])}
        if self.moveout:
            tables |= self.moveout.tables(own)
            # The offset at which the stretch reaches its limit, at each time.
            tables["reach"] = single(np.arange(self.band.samples) * np.sqrt((self.stretch**2 - 1) / tables["slowness"]))
        return tables

    def flatten(self, batch: Batch) -> tuple[Array, Array]:
        """The gathers, and weights that are zero in mutes and fade with the stretch."""
        if not self.moveout:
            return batch.data, (batch.data != 0).astype(np.float32)
        flat = self.moveout.apply(batch, batch.data)
        weights = batch.tables["reach"][:, None] * (5 / (batch.tables["distances"] + 1e-3))
        weights -= 5
        batch.backend.xp.clip(weights, 0, 1, out=weights)
        weights *= flat != 0
        return flat, weights

    def unflatten(self, batch: Batch, removed: Array) -> Array:
        return (self.moveout.undo(batch, removed) if self.moveout else removed)[:, None]

    def multiples(self, batch: Batch) -> Array:
        return self.predict(batch)[:, 0]


def stack_of(flat: Array, weights: Array) -> Array:
    return (flat * weights).sum(axis=1, keepdims=True) / (weights.sum(axis=1, keepdims=True) + 1e-6)


def less_the_stack(flat: Array, weights: Array) -> Array:
    """Weighted, so that the edge of a mute is no event."""
    left = flat - stack_of(flat, weights)
    left *= weights
    return left
