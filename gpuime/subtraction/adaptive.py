"""Adaptive subtraction: shape predictions until they match the multiples in the data.

One filter serves the whole survey. Large windows may then match the prediction afresh, and corrections mend what is
left, each by its share. `fit/matching/design.py` decides which.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.terms import term
from gpuime.signal.batch import Tables, single
from gpuime.signal.envelopes import Envelope
from gpuime.subtraction.filters import GatherFilter, each_filtered
from gpuime.subtraction.local import LocalFilter
from gpuime.subtraction.weights import FLOOR, TINY, Weighting
from gpuime.subtraction.windows import Windows

Correction = GatherFilter | Windows


@dataclass
class AdaptiveFilter:
    """multiples = trust * (windows(profile * filters * models) + corrections). Lags are in samples."""

    lags: range
    filters: np.ndarray  # (1, 1, M, taps), for the whole survey
    envelope: Envelope | None  # None for least squares
    decay: np.ndarray  # (T,): the multiples' energy against time, over its mean
    stacked: bool
    profile: np.ndarray | None = None  # (T,): a factor on the filters that varies slowly with time
    corrections: list[tuple[Correction, float]] = field(default_factory=list)
    local: LocalFilter | None = None  # before the corrections
    drift: np.ndarray | None = None  # what each planting would add to `filters`, were those fitted again
    trust: float = 1.0  # the share of the matched multiples that is subtracted

    def tables(self, gathers: int) -> Tables:
        """The survey's filter, for each of so many gathers."""
        return {"survey filters": np.repeat(single(self.filters), gathers, axis=0)}

    def __call__(self, backend: Backend, data: Array, models: Array, tables: Tables) -> Array:
        """The multiples in data (G, X, T), from models (G, M, X, T)."""
        profile = None if self.profile is None else backend.constant(self.profile)
        models = each_filtered(backend, models, tables["survey filters"], self.lags, profile)
        if self.local:
            matched = self.local(backend, data, models)
            models = matched[:, None]
        else:
            matched = models.sum(axis=1) if models.shape[1] > 1 else models[:, 0]
        weighting = self._weighting(backend, data, matched) if self.corrections else None
        for correction, share in self.corrections:
            assert weighting is not None
            if isinstance(correction, Windows) and correction.is_fused(models):
                matched = correction.corrected(backend, data, models, weighting, share)
            else:
                change = correction(backend, (term(data) - matched).on(backend), models, weighting)
                matched = (matched + share * term(change)).on(backend)
            if models.shape[1] == 1:  # the next starts from this one's result
                models = matched[:, None]
        return matched if self.trust == 1 else (self.trust * term(matched)).on(backend)

    def drifted(self, tables: Tables, plantings: slice = slice(None)) -> Tables:
        """Its tables, had the survey's filter been fitted with the planted primaries."""
        return {"survey filters": tables["survey filters"] + (0 if self.drift is None else self.drift[plantings])}

    def weighting(self, backend: Backend, data: Array, matched: Array) -> Weighting:
        """The floor follows the level of each gather, or of each trace of a stack."""
        weighting = self._weighting(backend, data, matched)
        return replace(weighting, usable=weighting.usable.on(backend))

    def _weighting(self, backend: Backend, data: Array, matched: Array) -> Weighting:
        """With what is usable as a term, which the fused windows never compute."""
        usable = term(data).nonzero()
        energy, count = (term(matched).energy() * usable).along(backend), term(usable).along(backend)
        if not self.stacked:
            energy, count = energy.sum(axis=1, keepdims=True), count.sum(axis=1, keepdims=True)
        floor = FLOOR * term(energy) / (term(count) + 1) * backend.constant(self.decay) + TINY
        return Weighting(self.envelope, usable, floor.on(backend))
