"""What a method is: a frozen dataclass of parameters that, shown a survey, gives a plan."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from gpuime.backends import Array
from gpuime.core.options import Options
from gpuime.signal.batch import Batch, Geometry, Tables
from gpuime.survey.sample import Survey
from gpuime.survey.shots import Prediction, Shots

SHOT_HELP = "cmp takes the earth under each gather to be flat; shot does not, and needs coordinates."


@dataclass(frozen=True, kw_only=True)
class Method(Options, ABC):
    name: ClassVar[str]

    @property
    def label(self) -> str:
        return self.name

    @abstractmethod
    def _plan(self, survey: Survey) -> "Plan":
        """Settle every parameter and build the operators."""

    @property
    def _parts(self) -> tuple["Method", ...]:
        """The methods whose predictions it subtracts."""
        return (self,)

    @property
    def _companions(self) -> list[Any]:
        """Paths or `Gathers` that it reads beside the data, trace for trace."""
        return []

    @property
    def _by_shot(self) -> bool:
        return any(getattr(part, "domain", None) == "shot" for part in self._parts)

    def _predict_shots(self, shots: Shots) -> Prediction:
        """In place of a plan, for a method whose `domain` is "shot"."""
        raise NotImplementedError


class Plan(ABC):
    """A method made ready for one survey. It holds host arrays only, and no samples, so it can go to any worker.

    `predict` and `multiples` must not read anything back from the device.
    """

    def __init__(self, survey: Survey) -> None:
        self.matcher = survey.matcher
        self.chosen: dict[str, Any] = {}  # what the run prints and records
        self.working_floats = 14 * survey.fold * survey.band.samples  # for one gather

    def tables(self, geometry: Geometry) -> Tables:
        """What a batch needs that depends on its geometry. It travels with the samples."""
        return {}

    @abstractmethod
    def predict(self, batch: Batch) -> Array:
        """(count, models, fold, samples), with the sign of the multiples."""

    def multiples(self, batch: Batch) -> Array:
        """(count, fold, samples): what to subtract."""
        return self.matcher(batch.backend, batch.data, self.predict(batch))


class GridPlan(Plan):
    """A plan that predicts on the regular grid of offsets."""

    def __init__(self, survey: Survey) -> None:
        super().__init__(survey)
        self.grid = survey.grid
        self.chosen |= survey.grid_choices
        self.working_floats += 12 * self.grid.size

    def tables(self, geometry: Geometry) -> Tables:
        return self.grid.tables(geometry)
