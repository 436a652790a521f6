"""Subtraction of predictions that were made elsewhere."""

import numpy as np

from gpuime.backends import Array
from gpuime.backends.terms import term
from gpuime.conditioning.gain_and_statics import Conditioning
from gpuime.predict.base import Plan
from gpuime.predict.nature import Nature
from gpuime.predict.survey import Survey
from gpuime.signal.batch import Batch, Geometry, Tables, single

MODEL_COPIES = 5  # that a batch holds at once: as read, decoded, stacked, rescaled and filtered


class GivenPlan(Plan):
    """Each gather of each file has been scaled by itself, which is undone here, but for one factor a file."""

    units: np.ndarray | float = 1.0  # that factor: each model's usual peak, over the data's

    def __init__(self, survey: Survey, nature: Nature, models: int) -> None:
        super().__init__(survey)
        self.nature, self.model_count = nature, models
        self.conditioning = Conditioning(nature.gain)
        self.working_floats += MODEL_COPIES * models * survey.fold * survey.band.samples

    @staticmethod
    def ratios(geometry: Geometry) -> np.ndarray:
        """(gathers, models): the scale of each model, over the data's."""
        return (geometry.companion_scales / geometry.scales[:, None])[: geometry.count]

    def tables(self, geometry: Geometry) -> Tables:
        return {"ratios": single((self.ratios(geometry) / self.units).clip(0, 1e30))}

    def predict(self, batch: Batch) -> Array:
        models, gain = batch.companions[: batch.count] * batch.tables["ratios"][:, :, None, None], self.nature.gain
        return models if gain is None else (term(models) / batch.backend.constant(gain)).on(batch.backend)


class VerbatimPlan(GivenPlan):
    """The batch's companions keep their scale: they are matched already, or are not to be."""

    matched = removes = assessable = False  # its stages have been checked
