"""--select: some traces of a survey, by their gathers, their shots or their sail lines."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuime.core.errors import GpuimeError, require

KEYS = ("cdp", "inline", "crossline")
SHOT, SAIL_LINE = "shot", "sail"  # the field record number, and the count of `sail_lines`
ALL_KEYS = (*KEYS, SHOT, SAIL_LINE)
_FORM = "Give KEY=FIRST:LAST:STEP, such as cdp=10:30:10 or inline=5,crossline=1:99, with KEY one of "
ACROSS, ALONG = 75.0, 1500.0  # m. Flip-flop sources lie up to 50 m apart and sail lines 100 m or more; shots go missing


@dataclass(frozen=True)
class Selection:
    """A trace is selected if it lies in every range."""

    ranges: tuple[tuple[str, int, int, int], ...]  # key, first, last, step

    @classmethod
    def of(cls, text: Any) -> "Selection":
        """From text such as "cdp=10:30:10"."""
        if isinstance(text, Selection):
            return text
        ranges: list[tuple[str, int, int, int]] = []
        for part in str(text).lower().replace(" ", "").split(","):
            found = re.fullmatch(rf"({'|'.join(ALL_KEYS)})=(-?\d{{1,10}})(?::(-?\d{{1,10}})(?::(\d{{1,10}}))?)?", part)
            if not found:
                raise GpuimeError(f"--select is {text!r}. {_FORM}{', '.join(ALL_KEYS)}.")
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

    @property
    def keys(self) -> list[str]:
        """Those that it names."""
        return [key for key, *_ in self.ranges]

    def holds(self, column: Callable[[str], np.ndarray]) -> np.ndarray:
        """Whether each trace is selected. `column` gives a key's value on those traces."""
        held = np.array(True)
        for key, first, last, step in self.ranges:
            values = column(key)
            held = held & (first <= values) & (values <= last) & ((values - first) % step == 0)
        return held


def sail_lines(sources: np.ndarray) -> np.ndarray:
    """The number of the sail line of each source position, which is x + iy in metres.

    No header word holds it. So shots that follow one another make a line, and the lines are counted from 1 across
    the survey: from south to north, or from west to east if they run nearer to north than to east.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    shots, which = np.unique(np.round(sources), return_inverse=True)
    require(len(shots) > 1, "--select sail needs the coordinates of the sources. Select by shot instead.")
    points = np.c_[shots.real, shots.imag]
    steps = shots[KDTree(points).query(points, 2)[1][:, 1]] - shots
    heading = np.sqrt(np.sum((steps / np.abs(steps)) ** 2))  # doubled angles, since lines are shot both ways
    turned = (shots - shots.mean()) * np.exp(-1j * np.angle(heading))
    first, second = KDTree(np.c_[turned.real / ALONG, turned.imag / ACROSS]).query_pairs(1, output_type="ndarray").T
    lines = connected_components(coo_array((np.ones(len(first)), (first, second)), (len(shots),) * 2))[1]
    across = np.bincount(lines, turned.imag) / np.bincount(lines) * (-1 if np.angle(heading) > np.pi / 4 else 1)
    return across.argsort().argsort()[lines][which.reshape(np.shape(sources))] + 1
