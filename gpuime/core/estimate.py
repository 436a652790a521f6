"""What an estimator returns, and where a plan keeps what it was told."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, Literal, TypeVar

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)
Origin = Literal["given", "header", "well", "data"]


@dataclass(frozen=True)
class Estimate(Generic[T_co]):
    """A value, where it came from, and what is doubtful about it.

    Estimators are pure functions that return one, so a candidate that is not kept leaves no warning behind.
    """

    value: T_co
    origin: Origin = "data"
    doubts: tuple[str, ...] = ()  # warnings for the user; empty ones are passed over
    described: Mapping[str, Any] = field(default_factory=dict)  # its entries under `chosen` in the run record
    refinements: tuple[str, ...] = ()  # the names of those that it rests on, which `Sample.without` can drop


class Findings:
    """What a run prints and records of the estimates that it goes by."""

    @cached_property
    def chosen(self) -> dict[str, Any]:
        """Parameters by name."""
        return {}

    @cached_property
    def doubts(self) -> list[str]:
        """Warnings, each once."""
        return []

    @cached_property
    def refinements(self) -> list[str]:
        """Those in use, beyond the plain form of the method."""
        return []

    def estimate(self, value: T, origin: Origin = "data") -> Estimate[T]:
        """A value, with all that was found on the way to it."""
        return Estimate(value, origin, tuple(self.doubts), self.chosen, tuple(self.refinements))

    def refined(self, *names: str) -> None:
        """Note refinements that are in use."""
        self.refinements.extend(name for name in names if name not in self.refinements)

    def doubt(self, *warnings: str) -> None:
        """Note those that are not empty."""
        self.doubts.extend(warning for warning in dict.fromkeys(warnings) if warning and warning not in self.doubts)

    def adopt(self, estimate: Estimate[T]) -> T:
        """Its value, once its description and its doubts are noted."""
        self.chosen.update(estimate.described)
        self.doubt(*estimate.doubts)
        self.refined(*estimate.refinements)
        return estimate.value
