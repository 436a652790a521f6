"""What the matching is settled on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from gpuime.subtraction.planted import Planted


@dataclass(frozen=True)
class Nature:
    """What is known of a prediction beforehand."""

    true_phase: bool = False  # it has the polarity and the phase of the multiples, and about their strength
    present: bool = False  # they are known to be there, whatever its verdict
    head_start: float = 0.0  # standard deviations that its verdict owes to what was fitted for it
    delayed_data: bool = False  # it is the data, delayed: a control that is early would match the primaries
    bounces: Literal["surface", "any"] | None = None  # which multiples it holds, and so how early they can be
    early: float = 1.0  # the factor by which dips can make them earlier than that
    fitted: bool = False  # its operator is fitted to each gather, so it can take primaries with no filter's help
    signature: bool = False  # it has been through a fitted signature, which is as free as the survey's longest filter
    longest_filter: float | None = None  # s, where less than the default is safe
    gain: np.ndarray | None = None  # against time: what the data carries, where a stored prediction has found that
    own_error: float = 0.1  # of its energy: a residual that is smaller is taken for its error, and not for primaries


@dataclass(frozen=True)
class Trial:
    """Some gathers from all over the survey, with their predictions."""

    data: np.ndarray  # (G, X, T)
    models: np.ndarray  # (G, M, X, T)
    planted: Planted
    fold: int  # the survey's typical one
    stacked: bool
    primaries: np.ndarray | None = None  # (G, X, T): as far as the wells' logs explain them

    def divided_by(self, gain: np.ndarray) -> "Trial":
        """With that gain against time taken out of all its traces."""
        primaries = None if self.primaries is None else self.primaries / gain
        return replace(
            self,
            data=self.data / gain,
            models=self.models / gain,
            primaries=primaries,
            planted=self.planted.divided_by(gain),
        )

    @cached_property
    def scored(self) -> "Trial":
        """The gathers of the plantings."""
        some = self.planted.gathers
        return replace(self, data=self.data[some], models=self.models[some], primaries=None)
