"""Subtraction of predictions that were made elsewhere."""

from dataclasses import dataclass
from typing import ClassVar

from gpuime.backends import Array
from gpuime.methods.base import Method, Plan
from gpuime.signal.batch import Batch, Geometry, Tables, single
from gpuime.survey.sample import Survey


@dataclass(frozen=True, kw_only=True)
class Given(Method):
    """The models are the batch's companions."""

    name: ClassVar[str] = "subtract"

    def _plan(self, survey: Survey) -> Plan:
        return _Plan(survey)


class _Plan(Plan):
    def predict(self, batch: Batch) -> Array:
        return batch.companions[: batch.count]


@dataclass(frozen=True, kw_only=True)
class Verbatim(Given):
    """The batch's one companion is the multiples, matched already."""

    def _plan(self, survey: Survey) -> Plan:
        return _VerbatimPlan(survey)


class _VerbatimPlan(Plan):
    def tables(self, geometry: Geometry) -> Tables:
        return {"ratio": single((geometry.companion_scales[:, 0] / geometry.scales)[: geometry.count].clip(0, 1e30))}

    def predict(self, batch: Batch) -> Array:
        return batch.companions[: batch.count] * batch.tables["ratio"][:, None, None, None]

    def multiples(self, batch: Batch) -> Array:
        return self.predict(batch)[:, 0]
