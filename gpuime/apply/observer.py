"""How a run tells of its progress. The library itself prints nothing."""

from collections.abc import Mapping
from typing import Any


class Observer:
    """Hears everything and does nothing. The command line overrides it."""

    def say(self, text: str) -> None:
        """A line of news about the work."""

    def found(self, findings: Mapping[str, Any]) -> None:
        """Part of a run record, as soon as it is known. Warnings add up, and other keys replace their like."""

    def doing(self, stage: str) -> None:
        """Work begins that cannot be counted."""

    def progress(self, stage: str, done: int, total: int) -> None:
        """`stage` names the work and its unit."""
