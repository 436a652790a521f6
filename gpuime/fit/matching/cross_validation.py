"""Judging a correction on samples that its fit did not see.

A correction h is fitted without the samples on which it is then judged, and gets the share

    beta = sum of w residual h / sum of w h^2

that those samples confirm, less what its standard error leaves in doubt. Filters are judged on stretches of time
that they did not see, since primaries repeat from trace to trace and would confirm their own removal. Windows have
no other times to go by. They are judged on traces left out, less what a control gains there in the same way.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from gpuime.backends import Backend
from gpuime.signal.spectrum import Band
from gpuime.subtraction.weights import Weighting

FOLDS = 4  # each leaves out every fourth stretch of time
STRETCH_PERIODS = 3  # longer than a wavelet, so that neighbouring stretches share little
DOUBT = 1.8  # standard errors at which a share falls to nothing


def stretches_of(band: Band) -> np.ndarray:
    """The number of each sample's stretch of time."""
    return np.arange(band.samples) // band.count(STRETCH_PERIODS * band.period)


class CrossValidation:
    """Judges a correction on stretches of STRETCH_PERIODS periods that were left out of its fit."""

    def __init__(self, backend: Backend, band: Band) -> None:
        self.backend = backend
        self.stretches = stretches_of(band)

    def on_other_times(self, correction: Callable[[Weighting], np.ndarray], weighting: Weighting) -> np.ndarray:
        """At each time, the correction of a fit that left out that stretch."""

        def without(fold: int) -> np.ndarray:
            left_out = self.stretches % FOLDS == fold
            return correction(replace(weighting, usable=weighting.usable * ~left_out)) * left_out

        return reduce(np.add, self.backend.each(without, range(FOLDS)))

    def confirmed(
        self,
        weights: np.ndarray,
        residual: np.ndarray,
        correction: np.ndarray,
        control: np.ndarray | float = 0.0,
        doubt: float = DOUBT,
        ignored: int = 0,
    ) -> tuple[float, float]:
        """The share of a correction that is confirmed, and the weighted energy that it gains.

        The `ignored` stretches that gain most are left out.
        """

        def by_stretch(products: np.ndarray) -> np.ndarray:
            return np.bincount(self.stretches, (weights * products).sum(axis=(0, 1), dtype=float))

        shared, own = by_stretch(residual * (correction - control)), by_stretch(correction**2)
        believed = np.argsort(shared)[: len(shared) - ignored]
        shared, own = shared[believed], own[believed]
        if shared.sum() <= 0 or own.sum() <= 0:
            return 0.0, 0.0
        share = shared.sum() / own.sum()
        error = np.linalg.norm(shared - share * own) / own.sum()
        adopted = float(np.clip(share * (1 - (doubt * error / share) ** 2), 0, 1))
        return adopted, adopted * (2 * share - adopted) * own.sum()
