"""A well: its log as layers, and where it stands in the survey."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpuime.core.errors import require
from gpuime.core.layers import Layers
from gpuime.core.reading import Reading

_KEY = r"(cdp|inline|crossline)=(-?\d{1,10})"
# Of the sonic's time between two checkshots. Drift is a few per cent; one-way times or feet would give 0.5 or 0.3.
BELIEVED_DRIFT = (0.7, 1.4)
LEAST_INTERVAL = 0.02  # s between the checkshots that are used: their picks err by 1 ms, which is then 5 % of it


@dataclass(frozen=True, eq=False)
class Checkshots:
    """Two-way vertical times (s) to some depths (m)."""

    depths: np.ndarray
    times: np.ndarray
    kind: str = "md"  # of the depths: "md" as the log has them, "tvd" under its reference, or "tvdss" under sea level
    _reading: Reading = field(default_factory=Reading)

    @classmethod
    def of(cls, depths: Any, times: Any, kind: str = "md") -> "Checkshots":
        """In any order."""
        depths, times = np.ravel(depths).astype(float), np.ravel(times).astype(float)
        require(len(depths) == len(times) > 0, "Checkshots need as many times as depths.")
        require(np.isfinite(depths + times).all(), "Checkshots must be finite numbers.")
        depths, first = np.unique(depths, return_index=True)
        require(times[first[-1]] > max(times[first[:-1][:1]], default=0), "Checkshot times must increase with depth.")
        return cls(depths, times[first], kind)


@dataclass(frozen=True, eq=False)
class Well:
    layers: Layers
    at: dict[str, int]  # header words, and their values at the well
    timed: bool = False  # by checkshots
    _name: str = ""

    def with_checkshots(self, shots: Checkshots) -> "Well":
        """The sonic's drift from them is taken out, linearly between one and the next."""
        layers, name = self.layers, shots._reading.path or "The checkshots"
        depths, bottoms = layers.depths_of(shots.depths, shots.kind), np.cumsum(layers.thickness)[:-1]
        inside = (depths > 0) & (depths >= layers._known_from - 1e-6) & (depths <= bottoms[-1])
        require(
            inside.any(),
            f"{name}: none lies in the log, from {layers._known_from:.0f} to {bottoms[-1]:.0f} m. Check their unit.",
        )
        sonic, times = np.interp(depths[inside], np.r_[0, bottoms], np.r_[0, layers.times]), shots.times[inside]
        used = [0]
        for number in range(1, len(sonic)):
            used += [number] * bool(sonic[number] - sonic[used[-1]] >= LEAST_INTERVAL)
        sonic, times = sonic[used], times[used]
        drift = np.diff(times) / np.diff(sonic)
        ratio = float(np.median(drift)) if len(drift) else 1.0
        require(
            BELIEVED_DRIFT[0] < ratio < BELIEVED_DRIFT[1] and (drift > 0).all() and times[0] > 0,
            f"{name}: the intervals take {ratio:.2f} times as long as the sonic's, or go back in time. Name the "
            "columns with their units, as in MD (ft), and OWT (ms) for one-way times.",
        )
        return replace(self, layers=layers.retimed(sonic, times), timed=True)


def position(value: Any) -> dict[str, int]:
    """From "cdp=31", "inline=5,crossline=9", or a mapping of the same."""
    text = ",".join(f"{key}={number}" for key, number in value.items()) if isinstance(value, Mapping) else str(value)
    found = [re.fullmatch(_KEY, part) for part in text.lower().replace(" ", "").split(",")]
    at = {each[1]: int(each[2]) for each in found if each}
    require(len(at) == len(found), f"--well-at is {text!r}. Give a place such as cdp=31 or inline=5,crossline=9.")
    return at
