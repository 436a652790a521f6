"""The request to choose the methods from the data. `tasks.auto` answers it before anything is planned."""

from dataclasses import dataclass
from typing import ClassVar

from gpuime.backends import Array
from gpuime.methods.base import Method, Plan
from gpuime.signal.batch import Batch
from gpuime.survey.sample import Survey


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """Tries the methods that suit the data on a sample, and runs those that find real multiples and do no harm."""

    name: ClassVar[str] = "auto"

    def _plan(self, survey: Survey) -> Plan:
        """It is itself planned only where nothing was chosen."""
        return _Untouched(survey)


class _Untouched(Plan):
    matched = assessable = False

    def predict(self, batch: Batch) -> Array:
        return batch.backend.xp.zeros_like(batch.data)[:, None]
