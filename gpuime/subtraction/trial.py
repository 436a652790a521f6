"""What the matching is settled on."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Nature:
    """What is known of a prediction beforehand."""

    true_phase: bool = False  # it has the polarity and the phase of the multiples
    delayed_data: bool = False  # it is the data, delayed: a control that is early would match the primaries
    longest_filter: float | None = None  # s, where less than the default is safe
    own_error: float = 0.1  # of its energy: a residual that is smaller is taken for its error, and not for primaries


@dataclass(frozen=True)
class Trial:
    """Some gathers from all over the survey, with their predictions."""

    data: np.ndarray  # (G, X, T)
    models: np.ndarray  # (G, M, X, T)
    long_lags: np.ndarray | None  # the part of the models that is to be removed whole, if that is not all
    places: np.ndarray  # as `Locations` holds them
    fold: int  # the survey's typical one
    stacked: bool

    def divided_by(self, gain: np.ndarray) -> "Trial":
        long_lags = None if self.long_lags is None else self.long_lags / gain
        return replace(self, data=self.data / gain, models=self.models / gain, long_lags=long_lags)
