"""Marchenko multiple elimination on plane waves, by a recursion in place of iterations.

For each time t, with R the reflection response and both fields windowed from the gap to t less a lead,

    v = data + R * u,    u = R correlated with v.

The primary at t is then the data plus (R * u)(t).

Source: the manual of pymarchenko's MME, after Zhang and others (2019). See docs/references.md.
"""

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.terms import term
from gpuime.predict.internal.plan import ResponsePlan
from gpuime.predict.internal.response import Response
from gpuime.predict.survey import Survey
from gpuime.recipe.predictors import MarchenkoParameters
from gpuime.signal.batch import Batch

MOST_ENERGY = 1.0  # of the data's: multiples are weaker than that
LIMITED = "plane waves or traces left alone, since the recursion broke down"


class MarchenkoPlan(ResponsePlan):
    """The recursion takes the response as its operator and the data as its source, so it keeps the data's wavelet."""

    def __init__(self, parameters: MarchenkoParameters, survey: Survey) -> None:
        super().__init__(parameters, survey)
        self.removes = not parameters.compensate
        if parameters.compensate:  # which changes each gather's own primaries
            self.carried_from = None
        self.compensate, self.out_of = parameters.compensate, self.decomposition.domain.out_of(np.ones(1))

    def _surplus(self, backend: Backend, operator: Array, data: Array, leads: tuple[int, int, int]) -> Array:
        """The data less its primaries, by the equations above.

        Args:
            backend: Where the arrays are.
            operator: R, as (count, problems, times), in units of reflection coefficient.
            data: The same plane waves with their own wavelet, on any scale.
            leads: The samples by which each of three windows ends before t. With negative ones, the primaries that
                remain have no transmission loss.
        """
        rows = (-1, data.shape[2])
        negated = (term(data) * -1).on(backend).reshape(rows)
        surplus = backend.marchenko(operator.reshape(rows), negated, self.earliest, leads, self.wanted(backend))
        return surplus.reshape(data.shape)

    def internal(self, backend: Backend, response: Response, traces: Array) -> Array:
        return self._surplus(backend, traces, traces, self.leads)

    def _surpluses(self, batch: Batch, windows: list[tuple[int, int, int]]) -> list[Array]:
        backend, response = batch.backend, self.response
        spectra = response.compensated(backend, self.decomposition.spectra(batch, self.into))
        operator = response.whitened(backend, spectra, self.true_scale(batch, spectra))
        data = self.decomposition.domain.to_time(backend, spectra)
        surpluses = [self._surplus(backend, operator, data, leads) for leads in windows]
        # A trace whose multiples are too strong, or NaN, is left as it is.
        sound = term(surpluses[0]).energy().along(backend) <= MOST_ENERGY * term(data).energy().along(backend)
        for other in surpluses[1:]:
            sound &= backend.xp.isfinite(term(other).along(backend))
        batch.tallies[LIMITED] = batch.tallies.get(LIMITED, 0) + (~sound).sum(axis=(1, 2))
        absorbed = (response.absorbed(backend, backend.xp.where(sound, surplus, 0)) for surplus in surpluses)
        return [self.decomposition.domain.inverse(backend, surplus, self.out_of) for surplus in absorbed]

    def gridded(self, batch: Batch) -> Array:
        return self._surpluses(batch, [self.leads])[0]

    def multiples(self, batch: Batch) -> Array:
        if not (self.compensate and self.adaptive and self.applies):
            return super().multiples(batch)
        (conditioned, put_back), past = self.conditioning.removed(batch), -self.earliest
        gridded = self._surpluses(conditioned, [self.leads, (past, past, past)])
        both = put_back(batch.backend.xp.stack([self.decomposition.scattered(batch, each) for each in gridded], axis=1))
        losses = self.adaptive.trust * (both[:, 1] - both[:, 0])
        removed = self.adaptive(batch.backend, batch.data, both[:, :1], batch.tables) + losses
        return (self.stage_window(batch) * removed).on(batch.backend) if self.stage_window else removed
