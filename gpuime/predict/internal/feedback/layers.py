"""Layer-related feedback in one dimension: on plane waves, or on the traces of a stack.

From the top down, everything in a layer acts as the generator, and all that lies a gap deeper as the legs:

    M = -(P_below * P_below) correlated with P_layer.

A layer's multiples are subtracted before the next is taken. So no reflector needs to stand out, and none is picked.
"""

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.terms import Value, term
from gpuime.predict.internal.feedback.windows import HALF_WINDOW, after, described
from gpuime.predict.internal.plan import ResponsePlan
from gpuime.predict.internal.response import Response
from gpuime.predict.survey import Survey
from gpuime.recipe.predictors import FeedbackLayersParameters, FeedbackStackParameters
from gpuime.signal.batch import Batch, Geometry, Tables, single

BLEND = 4  # a boundary is spread over the inverse of this share of a layer
LAYERS = 3  # of equal reflected energy: more gain under 0.2 dB on well logs


class SteppedPlan(ResponsePlan):
    """The generators are LAYERS layers of equal reflected energy."""

    def __init__(self, parameters: FeedbackLayersParameters, survey: Survey) -> None:
        super().__init__(parameters, survey)
        self.iterations = parameters.iterations

    def _top_down(self, backend: Backend, response: Response, traces: Array, layers: list[Value]) -> Array:
        """`layers` are windows on the traces."""
        primaries = traces
        for layer in layers:
            generator = (term(primaries) * layer / self.amplitude_factor(backend, response, primaries)).on(backend)
            multiples = self.first_order(backend, primaries, generator)
            for _ in range(self.iterations - 1):  # with half the multiples in each leg, the next order is right
                multiples = self.first_order(backend, primaries - multiples * 0.5, generator)
            primaries = (primaries - multiples).on(backend)
        return (term(traces) - primaries).on(backend)

    def internal(self, backend: Backend, response: Response, traces: Array) -> Array:
        reflected = backend.running_sum(term(traces).energy().on(backend))
        place = term(reflected) * (LAYERS / (reflected[..., -1:] + 1e-30))
        below = [(BLEND * (place - boundary) + 0.5).clip(0, 1) for boundary in range(1, LAYERS)]
        return self._top_down(
            backend, response, traces, [top - base for top, base in zip([1, *below], [*below, 0], strict=True)]
        )


class FeedbackStackPlan(SteppedPlan):
    """The generators are horizons, on traces that have no moveout."""

    def __init__(self, parameters: FeedbackStackParameters, survey: Survey) -> None:
        super().__init__(parameters, survey)
        self.horizons, self.related, self.period = (
            parameters.generators.horizons,
            parameters.related,
            survey.band.period,
        )
        self.chosen |= described(self.horizons)
        domain = self.decomposition.domain
        self.times = single(np.arange(domain.samples) * domain.dt)

    def tables(self, geometry: Geometry) -> Tables:
        traces = geometry.traces[: geometry.count]
        return super().tables(geometry) | {
            "generators": single(self.horizons.at(traces.ravel()).reshape(*traces.shape, -1))
        }

    def of_batch(self, batch: Batch, traces: Array) -> Array:
        xp, times, layers, top = batch.backend.xp, batch.backend.constant(self.times), [], 1
        for number in range(self.horizons.times.shape[1]):
            arrivals = batch.tables["generators"][..., number]
            if self.related != "layer":
                top = after(xp, times, arrivals, self.period, -HALF_WINDOW)
            base = after(xp, times, arrivals, self.period, HALF_WINDOW)
            layers.append(xp.maximum(top - base, 0))
            top = base
        return self._top_down(batch.backend, self.response, traces, layers)
