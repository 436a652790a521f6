"""Subtraction of predictions that were made elsewhere."""

from dataclasses import dataclass
from typing import ClassVar

from gpuime.backends import Array
from gpuime.methods.base import Method, Plan
from gpuime.methods.survey import Survey
from gpuime.signal.batch import Batch


@dataclass(frozen=True, kw_only=True)
class Given(Method):
    """The models are the batch's companions."""

    name: ClassVar[str] = "subtract"

    def _plan(self, survey: Survey) -> Plan:
        return _Plan(survey)


class _Plan(Plan):
    def predict(self, batch: Batch) -> Array:
        return batch.companions[: batch.count]
