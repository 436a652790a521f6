"""Feedback prediction of internal multiples, generator by generator (Jakubowicz, 1998; Berkhout and Verschuur)."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from gpuime.backends import Array
from gpuime.core.options import option
from gpuime.methods.base import GridPlan, Method, Plan
from gpuime.methods.generators import settle_generators, summary
from gpuime.methods.survey import Survey
from gpuime.signal.batch import Batch, Geometry, Tables, ramp, single
from gpuime.signal.fk import FkTransform
from gpuime.signal.matching import Shaping

HALF_WINDOW = 1.2  # periods either side of a generator
FRESNEL_RADII = 2.2  # the longest fade: on a long spread more would only dim the far offsets
CONSTANT_TAPER = 0.4  # of the aperture


@dataclass(frozen=True, kw_only=True)
class Feedback(Method):
    """Internal multiples of a few strong generators, shallow to deep. The choice for noisy land data."""

    name: ClassVar[str] = "feedback"
    generators: tuple[float, ...] | None = option(
        None,
        "Zero-offset times, s, or a table of horizons. Default: found and tracked.",
        least=-np.inf,
        file="horizons",
    )
    most_generators: int = option(3, "How many to look for, where none are given.", most=50)
    related: Literal["boundary", "layer"] = option(
        "boundary", "A generator is one reflector, or everything from the generator before it down to it."
    )
    taper: Literal["fresnel", "constant", "none"] = option("fresnel", "How far offsets fade before the prediction.")
    iterations: int = option(2, "Each corrects the amplitude of one more order of multiples.", most=10)

    def _plan(self, survey: Survey) -> Plan:
        return _Plan(self, survey)


class _Plan(GridPlan):
    def __init__(self, method: Feedback, survey: Survey) -> None:
        super().__init__(survey)
        self.method, self.band = method, survey.band
        self.horizons = settle_generators(method.generators, method.most_generators, survey)
        self.fk = FkTransform(self.grid, padding=0.1 * self.band.duration, damping=100)
        amplitude = survey.wavelet_amplitude(self.fk.frequencies)
        weights = self.fk.vertical() ** 2 * self.fk.angle_taper(0.6, 0.9) / (amplitude**2 + 0.02)
        self.weights = single(-weights / (np.abs(weights).max() + 1e-30))
        self.half_periods = single(2 * self.band.times / self.band.period)
        self.shaping = Shaping(self.band, survey.settings, len(self.grid.offsets), self.fk.omega)
        self.chosen |= {"generators (s)": summary(self.horizons)}
        self.working_floats += 4 * self.fk.elements

    def tables(self, geometry: Geometry) -> Tables:
        keys, times = geometry.keys[: geometry.count], self.band.times
        slowness = self.grid.moveout.velocity.squared_slowness(keys, times)
        apexes = self.horizons.at(keys)
        there = np.array([np.interp(own, times, curve) for own, curve in zip(apexes, slowness, strict=True)])
        arrivals = np.sqrt(apexes[..., None] ** 2 + there[..., None] * self.grid.offsets**2)
        quarter = self.band.period / 4
        fresnel = np.sqrt((2 * times * quarter + quarter**2) / slowness)
        return super().tables(geometry) | {"arrivals": single(arrivals), "fresnel": single(fresnel)}

    def _taper(self, batch: Batch) -> Array:
        aperture, xp = batch.tables["aperture"][:, None, None], batch.backend.xp
        fading = aperture * (CONSTANT_TAPER if self.method.taper == "constant" else 1e-6)
        if self.method.taper == "fresnel":
            radius = batch.tables["fresnel"][:, None]
            fading = xp.maximum(xp.minimum(aperture - radius, FRESNEL_RADII * radius), 0.15 * aperture)
        return ramp((aperture - batch.backend.constant(self.grid.offsets)[:, None]) / fading, xp)

    def predict(self, batch: Batch) -> Array:
        backend, fk, every = batch.backend, self.fk, self.shaping.every
        left, taper, weights = self.grid.gather(batch), self._taper(batch), backend.constant(self.weights)
        total, layer = backend.xp.zeros_like(left), 1
        for number in range(self.horizons.times.shape[1]):
            if self.method.related == "boundary":
                layer = self._after(batch, number, -HALF_WINDOW)
            below, tapered = self._after(batch, number, HALF_WINDOW), left * taper
            deep = tapered * below
            tapered -= deep
            tapered *= layer
            generator, response = fk.forward(backend, tapered, to_reverse=True), fk.forward(backend, deep)
            product, kept = backend.triple_product(response, generator, response, weights), below[:, ::every]
            shaping = self.shaping(backend, left[:, ::every] * kept, fk.inverse(backend, product, every) * kept)
            product *= shaping
            for _ in range(self.method.iterations - 1):
                product = backend.triple_product(response - product, generator, response, weights)
                product *= shaping
            multiples, layer = fk.inverse(backend, product), below
            multiples *= below
            left -= multiples
            total += multiples
        return self.grid.scatter(batch, total)[:, None]

    def _after(self, batch: Batch, generator: int, periods: float) -> Array:
        """Rises from 0 to 1, over half a period, so long after a generator's hyperbola."""
        start = 2 * (batch.tables["arrivals"][:, generator, :, None] / self.band.period + periods) - 0.5
        window = batch.backend.constant(self.half_periods) - start
        return batch.backend.xp.clip(window, 0, 1, out=window)
