"""What the matching is settled on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpuime.backends import Backend
from gpuime.fit.matching.planted import Planted, Score
from gpuime.subtraction.adaptive import AdaptiveFilter


@dataclass(frozen=True)
class Trial:
    """Some gathers from all over the survey, with their predictions."""

    data: np.ndarray  # (G, X, T)
    models: np.ndarray  # (G, M, X, T)
    planted: Planted
    fold: int  # the survey's typical one
    stacked: bool
    primaries: np.ndarray | None = None  # (G, X, T): as far as the wells' logs explain them
    lost: float = 0.0  # of planted primaries, by an operator that is fitted to each gather, before any matching

    def divided_by(self, gain: np.ndarray) -> "Trial":
        """The same trial, with that gain against time taken out of all its traces."""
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

    def score(self, backend: Backend, adaptive: AdaptiveFilter) -> Score:
        """Of a subtraction, with the prediction held fixed: a product of earlier events cannot hold a planted one."""
        data, models, tables = self.scored.data, self.scored.models, adaptive.tables(len(self.scored.data))
        with_events = adaptive(backend, data + self.planted.events, models, adaptive.drifted(tables))
        score = self.planted.score(data, adaptive(backend, data, models, tables), with_events)
        return replace(score, kept=score.kept - self.lost)
