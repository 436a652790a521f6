"""Several predictions that are matched together, and predictions that were made elsewhere."""

from dataclasses import dataclass
from typing import Any, ClassVar

from gpuime.core.errors import require
from gpuime.core.estimate import Estimate
from gpuime.core.options import option
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.methods.base import Method
from gpuime.recipe.predictors import (
    GivenParameters,
    Predictor,
)


@dataclass(frozen=True, kw_only=True)
class Joint(Method):
    """Each method predicts from the same input, and one subtraction matches all the predictions."""

    name: ClassVar[str] = "joint"
    methods: Any = option((), "", file="nested")

    def __post_init__(self) -> None:
        parts = tuple(self.methods) if isinstance(self.methods, list | tuple) else ()
        require(parts and all(isinstance(part, Method) for part in parts), "Joint needs a list of methods.")
        object.__setattr__(self, "methods", parts)

    @property
    def label(self) -> str:
        return "+".join(method.label for method in self.methods)

    @property
    def _parts(self) -> tuple[Method, ...]:
        return tuple(part for method in self.methods for part in method._parts)

    @property
    def _companions(self) -> list[Any]:
        return [companion for method in self.methods for companion in method._companions]


@dataclass(frozen=True, kw_only=True)
class Given(Method):
    """The models are the files that are read beside the data."""

    name: ClassVar[str] = "subtract"

    def _estimate(self, survey: Sample) -> Estimate[Predictor]:
        return Estimate(GivenParameters())
