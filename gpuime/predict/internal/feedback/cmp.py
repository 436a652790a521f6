"""Feedback prediction on CMP gathers, as products in f-k. For each generator, from the top,

    M = -(kz / |W|)^2 P_below conj(P_generator) P_below,

where kz undoes the source's obliquity, and W two of the three wavelets.
"""

import numpy as np

from gpuime.backends import Array
from gpuime.backends.terms import term
from gpuime.predict.base import GridPlan
from gpuime.predict.internal.feedback.windows import HALF_WINDOW, after, described, fade, fresnel_radii, under
from gpuime.predict.nature import Nature
from gpuime.predict.survey import Survey
from gpuime.recipe.predictors import FeedbackParameters
from gpuime.signal.batch import Batch, Geometry, Tables, single
from gpuime.signal.fk import FkTransform
from gpuime.signal.frequencies import DAMPING, PADDING
from gpuime.signal.planewaves import FADE_FROM, WIDEST
from gpuime.signal.spectrum import CUBE_FLOOR
from gpuime.subtraction.filters import Shaping


class FeedbackPlan(GridPlan):
    """For generators that are given or picked. Each one's multiples go before the next is taken."""

    nature = Nature(bounces="any")

    def __init__(self, parameters: FeedbackParameters, survey: Survey) -> None:
        super().__init__(survey)
        self.condition_by(parameters.amplitudes, survey)
        self.parameters, self.band, self.carried_from = parameters, survey.band, self.grid
        self.horizons = parameters.generators.horizons
        self.chosen |= described(self.horizons)
        self.fk = FkTransform(self.grid, PADDING * self.band.duration, DAMPING)
        amplitude = parameters.wavelet.at(self.fk.frequencies)
        weights = self.fk.vertical() ** 2 * self.fk.angle_taper(FADE_FROM, WIDEST) / (amplitude**2 + CUBE_FLOOR)
        self.weights = single(-weights / (np.abs(weights).max() + 1e-30))
        self.times = single(self.band.times)
        self.shaping = Shaping(
            self.band, parameters.shaping_length, parameters.robust_shaping, len(self.grid.offsets), self.fk.omega
        )
        self.working_floats += 4 * self.fk.elements

    def tables(self, geometry: Geometry) -> Tables:
        apexes, there, curves = under(self.horizons, self.grid.moveout, geometry.keys[: geometry.count])
        arrivals = np.sqrt(apexes[..., None] ** 2 + there[..., None] * self.grid.offsets**2)
        own = {"arrivals": single(arrivals), "fresnel": single(fresnel_radii(self.band, curves))}
        return super().tables(geometry) | own

    def _taper(self, batch: Batch) -> Array:
        offsets, aperture = batch.backend.constant(self.grid.offsets)[:, None], batch.tables["aperture"][:, None, None]
        return fade(batch.backend.xp, self.parameters.taper, offsets, aperture, batch.tables["fresnel"][:, None])

    def predict(self, batch: Batch) -> Array:
        return self.grid.scatter(batch, self.gridded(batch))[:, None]

    def gridded(self, batch: Batch) -> Array:
        """The multiples of all generators, by the equation above, as (count, nodes, samples).

        Offsets are in metres, and kz in radians a metre. A short filter shapes each generator's multiples to the data
        before the next generator is taken, so the result is near the scale of the data.
        """
        backend, fk, every = batch.backend, self.fk, self.shaping.decimation
        left, taper, weights = self.grid.gather(batch), self._taper(batch), backend.constant(self.weights)
        gathered, layer = left, 1
        for number in range(self.horizons.times.shape[1]):
            if self.parameters.related != "layer":
                layer = self._after(batch, number, -HALF_WINDOW)
            below, tapered = self._after(batch, number, HALF_WINDOW), term(left) * taper
            generator = fk.forward(backend, tapered * (1 - term(below)) * layer, to_reverse=True)
            response = fk.forward(backend, tapered * below)
            product, kept = backend.triple_product(response, generator, response, weights), below[:, ::every]
            shaping = self.shaping(backend, left[:, ::every] * kept, fk.inverse(backend, product, every) * kept)
            for _ in range(self.parameters.iterations - 1):
                primaries = (response - term(product) * shaping).on(backend)
                product = backend.triple_product(primaries, generator, response, weights)
            multiples = term(fk.inverse(backend, term(product) * shaping)) * below
            left, layer = (left - multiples).on(backend), below
        return (term(gathered) - left).on(backend)

    def _after(self, batch: Batch, generator: int, periods: float) -> Array:
        times, arrivals = batch.backend.constant(self.times), batch.tables["arrivals"][:, generator]
        return after(batch.backend.xp, times, arrivals, self.band.period, periods)
