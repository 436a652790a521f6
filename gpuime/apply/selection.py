"""--select: some gathers of a file, by their keys."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuime.apply.sources import Source
from gpuime.core.errors import GpuimeError, require

KEYS = ("cdp", "inline", "crossline")
_FORM = "Give KEY=FIRST:LAST:STEP, such as cdp=10:30:10 or inline=5,crossline=1:99, with KEY one of " + ", ".join(KEYS)


@dataclass(frozen=True)
class Selection:
    ranges: tuple[tuple[str, int, int, int], ...]  # key, first, last, step

    @classmethod
    def of(cls, text: Any) -> "Selection":
        if isinstance(text, Selection):
            return text
        ranges: list[tuple[str, int, int, int]] = []
        for part in str(text).lower().replace(" ", "").split(","):
            found = re.fullmatch(rf"({'|'.join(KEYS)})=(-?\d{{1,10}})(?::(-?\d{{1,10}})(?::(\d{{1,10}}))?)?", part)
            if not found:
                raise GpuimeError(f"--select is {text!r}. {_FORM}.")
            key, first, last, step = found[1], int(found[2]), int(found[3] or found[2]), int(found[4] or 1)
            require(
                first <= last and step,
                f"--select {part} is empty. Give the smaller number first, and a step of 1 or more.",
            )
            require(key not in [each[0] for each in ranges], f"--select names {key} twice. Give each key one range.")
            ranges.append((key, first, last, step))
        return cls(tuple(ranges))

    def __str__(self) -> str:
        return ",".join(f"{key}={first}:{last}:{step}" for key, first, last, step in self.ranges)

    def holds(self, table: np.ndarray) -> np.ndarray:
        """For each TRACE record."""
        held = np.ones(len(table), bool)
        for key, first, last, step in self.ranges:
            held &= (first <= table[key]) & (table[key] <= last) & ((table[key] - first) % step == 0)
        return held

    def traces(self, source: Source) -> np.ndarray:
        """Their numbers, from the headers alone."""
        found, done, limits = [], 0, dict[str, tuple[float, float]]()
        for table in source.tables():
            found.append(done + np.flatnonzero(self.holds(table)))
            done += len(table)
            for key, *_ in self.ranges:
                least, most = limits.get(key, (np.inf, -np.inf))
                limits[key] = min(least, table[key].min()), max(most, table[key].max())
        traces = np.concatenate(found)
        spans = " and ".join(f"{key} {least} to {most}" for key, (least, most) in limits.items())
        require(len(traces), f"--select {self} matches no trace. The file has {spans}.")
        return traces
