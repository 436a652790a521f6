"""Subtraction of predictions that were made elsewhere."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gpuime.backends import Array
from gpuime.backends.terms import term
from gpuime.conditioning.gain_and_statics import Conditioning
from gpuime.core.options import option
from gpuime.methods.base import Method, Plan
from gpuime.signal.batch import Batch, Geometry, Tables, single
from gpuime.subtraction.trial import Nature
from gpuime.survey.sample import Survey

MODEL_COPIES = 5  # that a batch holds at once: as read, decoded, stacked, rescaled and filtered


@dataclass(frozen=True, kw_only=True)
class Given(Method):
    """The models are the batch's companions."""

    name: ClassVar[str] = "subtract"
    nature: Any = option(None, "")  # what is known of the models, if they are our own
    of: Any = option(None, "")  # and then the method that made them

    @property
    def label(self) -> str:
        return self.of or self.name

    def _plan(self, survey: Survey) -> Plan:
        return GivenPlan(survey, self.nature or Nature())


class GivenPlan(Plan):
    """Each gather of each file has been scaled by itself, which is undone here, but for one factor a file."""

    def __init__(self, survey: Survey, nature: Nature) -> None:
        super().__init__(survey)
        self.nature, own_units = nature, self.matched and not nature.true_phase
        self.conditioning = Conditioning(nature.gain)
        self.units = np.median(self._ratios(survey.geometry), axis=0) if own_units else 1.0
        models = survey.geometry.companion_scales.shape[1]
        self.working_floats += MODEL_COPIES * models * survey.fold * survey.band.samples

    @staticmethod
    def _ratios(geometry: Geometry) -> np.ndarray:
        return (geometry.companion_scales / geometry.scales[:, None])[: geometry.count]

    def tables(self, geometry: Geometry) -> Tables:
        return {"ratios": single((self._ratios(geometry) / self.units).clip(0, 1e30))}

    def predict(self, batch: Batch) -> Array:
        models, gain = batch.companions[: batch.count] * batch.tables["ratios"][:, :, None, None], self.nature.gain
        return models if gain is None else (term(models) / batch.backend.constant(gain)).on(batch.backend)


@dataclass(frozen=True, kw_only=True)
class Verbatim(Given):
    """The batch's companions keep their scale: they are matched already, or are not to be."""

    def _plan(self, survey: Survey) -> Plan:
        return _VerbatimPlan(survey, Nature())


class _VerbatimPlan(GivenPlan):
    matched = removes = assessable = False  # its stages have been checked
