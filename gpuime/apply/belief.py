"""Which traces have an offset or coordinates that cannot be right. They pass through, and nothing sees them."""

from dataclasses import dataclass

import numpy as np

from gpuime.apply.sources import Source
from gpuime.backends.reference import NumpyBackend
from gpuime.io.traces.audit import AGREEMENT

# A length is wild past twice what all but that per cent of some traces have, and a margin for a stack's zeros, m.
WILD_SHARE, WILD_MARGIN = 10, 500.0
SAMPLED_TRACES, SAMPLED_VALUES = 101, 1 << 20  # those traces, and the most samples that are read for them


@dataclass(frozen=True)
class Belief:
    """Lengths are in metres."""

    farthest: float = np.inf  # offset
    mismatch: float = np.inf  # between the offset word and the distance from source to receiver
    centre: tuple[float, float] = (0.0, 0.0)  # of the midpoints
    radius: float = np.inf  # around it

    @classmethod
    def of(cls, source: Source) -> "Belief":
        """From traces all over the source."""
        count = min(SAMPLED_TRACES, SAMPLED_VALUES // source.samples + 2)
        table = source.read(np.unique(np.linspace(0, source.count - 1, count).astype(int)), NumpyBackend())[1]
        table = table[table["live"]]
        if len(table) < 100 / WILD_SHARE:
            return cls()
        farthest, midpoints = _bound(np.abs(table["offsets"])), midpoints_of(table)
        if midpoints.any(axis=1).mean() < 0.5:
            return cls(farthest)
        x, y = np.median(midpoints, axis=0)
        return cls(farthest, _bound(_mismatches(table)), (x, y), _bound(np.hypot(*(midpoints - (x, y)).T)))

    def wild_offsets(self, table: np.ndarray) -> np.ndarray:
        return table["live"] & (np.abs(table["offsets"]) > self.farthest)

    def wild_places(self, table: np.ndarray) -> np.ndarray:
        """Coordinates far from giving the offset; or outside the survey, and zero or not quite giving it.

        A trace outside the survey whose coordinates give its offset is believed: it may be on a short line of its own.
        """
        if self.mismatch == np.inf:
            return np.zeros(len(table), bool)
        mismatches, midpoints = _mismatches(table), midpoints_of(table)
        doubtful = (mismatches > AGREEMENT[0] * np.abs(table["offsets"]) + AGREEMENT[1]) | ~midpoints.any(axis=1)
        outside = np.hypot(*(midpoints - self.centre).T) > self.radius
        return table["live"] & ~self.wild_offsets(table) & ((mismatches > self.mismatch) | (doubtful & outside))

    def holds(self, table: np.ndarray) -> np.ndarray:
        """Whether each trace is live and believed."""
        return table["live"] & ~self.wild_offsets(table) & ~self.wild_places(table)


def midpoints_of(table: np.ndarray) -> np.ndarray:
    return (table["source_xy"] + table["receiver_xy"]) / 2


def _mismatches(table: np.ndarray) -> np.ndarray:
    return np.abs(np.hypot(*(table["receiver_xy"] - table["source_xy"]).T) - np.abs(table["offsets"]))


def _bound(lengths: np.ndarray) -> float:
    return float(2 * np.percentile(lengths, 100 - WILD_SHARE, method="lower") + WILD_MARGIN)
