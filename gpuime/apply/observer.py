"""How a run tells of its progress. The library itself prints nothing."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

Item = TypeVar("Item")
STEPS = 1000  # of progress, where the items of some work differ in size


class Observer:
    """Hears everything and does nothing. The command line overrides it."""

    command = ""  # the command line that started the work, for the run record

    def say(self, text: str) -> None:
        """A line of news about the work."""

    def found(self, findings: Mapping[str, Any]) -> None:
        """Part of a run record, as soon as it is known. Warnings add up, and other keys replace their like."""

    def doing(self, stage: str) -> None:
        """Work begins that cannot be counted."""

    def progress(self, stage: str, done: int, total: int) -> None:
        """`stage` names the work and its unit."""

    def paced(self, stage: str, items: Sequence[Item], sizes: np.ndarray | None = None) -> Iterator[Item]:
        """The items of some long work, whose progress it hears. For a dry run it gives only a few of them."""
        done = np.arange(1, len(items) + 1) if sizes is None else np.rint(STEPS * np.cumsum(sizes) / np.sum(sizes))
        for item, count in zip(items, done, strict=True):
            yield item
            if stage:
                self.progress(stage, int(count), int(done[-1]))

    def made(self, rows: Any) -> None:
        """Room has been made for some traces, in memory or on disk."""
