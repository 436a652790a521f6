"""Marchenko multiple elimination on plane waves, by a recursion in place of iterations."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from gpuime.backends import Array
from gpuime.core.options import option
from gpuime.methods.base import Method, Plan
from gpuime.methods.internal.domains import DOMAIN_HELP, DomainPlan
from gpuime.methods.internal.response import Response
from gpuime.signal.batch import Batch
from gpuime.survey.sample import Survey

GAP_PERIODS = 2.0
MOST_ENERGY = 1.0
LIMITED = "plane waves or traces left alone, since the recursion broke down"


@dataclass(frozen=True, kw_only=True)
class Marchenko(Method):
    """Internal multiples of all orders at true amplitude. It removes most from clean, well-sampled gathers."""

    name: ClassVar[str] = "marchenko"
    domain: Literal["plane-wave", "trace"] | None = option(None, f"Where events are combined. {DOMAIN_HELP}")
    gap: float | None = option(None, "Least time between events that are told apart, s. Default: two periods.")
    compensate: bool = option(False, "Also give the primaries back what they lost in transmission.")

    def _plan(self, survey: Survey) -> Plan:
        return _Plan(self, survey)


class _Plan(DomainPlan):
    def __init__(self, method: Marchenko, survey: Survey) -> None:
        super().__init__(survey, method.domain)
        self.gap, self.compensate = self.settle_gap(method.gap, survey, GAP_PERIODS), method.compensate
        self.response, self.out_of = Response(self, survey, self.gap), self.domain.out_of(np.full(1, -1.0))

    def _surpluses(self, batch: Batch, leads: tuple[int, ...]) -> list[Array]:
        """What the data holds beyond the primaries: as they are for a lead of gap, and lossless for -gap."""
        backend, spectra = batch.backend, self.spectra(batch, self.response.into)
        response, data = self.response(backend, spectra), self.domain.to_time(backend, spectra)
        rows = [traces.reshape(-1, self.domain.samples) for traces in (response, data)]
        changes = [backend.marchenko(rows[0], rows[1], self.gap, lead).reshape(data.shape) for lead in leads]
        # Multiples are weaker than the data. A trace whose multiples are not, or are NaN, is left as it is.
        sound = (changes[0] ** 2).sum(axis=2, keepdims=True) <= MOST_ENERGY * (data**2).sum(axis=2, keepdims=True)
        sound &= backend.xp.isfinite(changes[-1][..., -1:])
        batch.tallies[LIMITED] = batch.tallies.get(LIMITED, 0) + (~sound).sum(axis=(1, 2))
        return [self.restored(batch, backend.xp.where(sound, change, 0), self.out_of) for change in changes]

    def predict(self, batch: Batch) -> Array:
        return self._surpluses(batch, (self.gap,))[0][:, None]

    def multiples(self, batch: Batch) -> Array:
        if not self.compensate:
            return super().multiples(batch)
        multiples, with_losses = self._surpluses(batch, (self.gap, -self.gap))
        return self.matcher(batch.backend, batch.data, multiples[:, None]) + with_losses - multiples
