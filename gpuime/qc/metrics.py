"""Figures of merit, summed block by block so that a survey of any size can be scored."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

WINDOW = 32  # samples over which leakage is judged


def decibels(more: float, less: float) -> float | None:
    """None where there is nothing to compare. A perfect result is reported as 200 dB."""
    return float(10 * np.log10(more / max(less, 1e-20 * more))) if more > 0 else None


def removed_in_words(record: Mapping[str, Any]) -> str:
    """Of a run record. The first strong primaries hold most of the energy, so a share of that looks like nothing."""
    if not (share := record["energy_removed"]):
        return "Nothing was removed."
    words = f"What was removed has {100 * share**0.5:.3g}% of the input's RMS amplitude."
    if (balanced := record.get("balanced_energy_removed") or 0) >= 0.005:
        words += f" With all times balanced, the energy falls by {balanced:.0%}."
    return words


@dataclass
class Comparison:
    energy: float = 0.0
    left: float = 0.0
    removed: float = 0.0
    shared: float = 0.0
    multiples: float = 0.0
    error: float = 0.0
    primaries: float = 0.0
    lost: float = 0.0

    def add(self, before: np.ndarray, after: np.ndarray, truth: np.ndarray | None = None) -> None:
        """Traces (n, samples). Those that are not finite are left out."""
        good = np.isfinite(before).all(axis=1) & np.isfinite(after).all(axis=1)
        before, after = before[good].astype(float), after[good].astype(float)
        self.energy += np.vdot(before, before)
        self.left += np.vdot(after, after)
        self.removed += np.vdot(before - after, before - after)
        self.shared += _along(after, before - after)
        if truth is not None:
            truth = np.nan_to_num(truth[good]).astype(float)
            self.multiples += np.vdot(before - truth, before - truth)
            self.error += np.vdot(after - truth, after - truth)
            self.primaries += np.vdot(truth, truth)
            self.lost += _along(truth, truth - after)

    @property
    def energy_removed(self) -> float:
        return float(self.removed / self.energy) if self.energy else 0.0

    @property
    def leakage(self) -> float:
        """The share of what was removed that looks like what was kept: 0 at best, 1 for a plain dimming."""
        return float(self.shared / self.removed) if self.removed else 0.0

    @property
    def attenuation(self) -> float | None:
        """The energy of the multiples over that of the output's error, in dB. Damage counts against it."""
        return decibels(self.multiples, self.error)

    @property
    def damage(self) -> float | None:
        """The part of the output's error that is a change in the primaries' amplitude, in dB below them."""
        margin = decibels(self.primaries, self.lost)
        return None if margin is None else -margin


def _along(reference: np.ndarray, values: np.ndarray) -> float:
    """The energy of the part of `values` that is a multiple of `reference`, in windows of 8 traces."""

    def summed(products: np.ndarray) -> np.ndarray:
        down = np.add.reduceat(products, np.arange(0, products.shape[1], WINDOW), axis=1)
        return np.add.reduceat(down, np.arange(0, len(down), 8))

    if not reference.size:
        return 0.0
    own = summed(reference**2)
    return float((summed(reference * values) ** 2 / (own + 1e-3 * own.mean() + 1e-300)).sum())
