"""Feedback prediction of internal multiples, generator by generator (Jakubowicz, 1998; Berkhout and Verschuur)."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from gpuime.backends import Array
from gpuime.core.errors import require
from gpuime.core.options import option
from gpuime.methods.base import SHOT_HELP, GridPlan, Method, Plan
from gpuime.methods.generators import HALF_WINDOW, after, fade, fresnel_radii, settle_generators, summary, under
from gpuime.methods.shot import feedback as on_a_line
from gpuime.methods.shot.survey import Prediction, Shots
from gpuime.methods.survey import Survey
from gpuime.signal.batch import Batch, Geometry, Tables, single
from gpuime.signal.fk import FkTransform
from gpuime.signal.matching import Shaping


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
    domain: Literal["cmp", "shot"] = option("cmp", SHOT_HELP)
    form: Literal["surface", "cfp"] = option(
        "surface", "With --domain shot: turn at the generator's own reflection, or focus onto it from its times."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            self.form == "surface" or (self.domain, self.related) == ("shot", "boundary"),
            "--form cfp needs --domain shot and --related boundary.",
        )

    def _plan(self, survey: Survey) -> Plan:
        return _Plan(self, survey)

    def _predict_shots(self, shots: Shots) -> Prediction:
        return on_a_line.predict(shots, self)


class _Plan(GridPlan):
    def __init__(self, method: Feedback, survey: Survey) -> None:
        super().__init__(survey)
        self.method, self.band = method, survey.band
        self.horizons = settle_generators(method.generators, method.most_generators, survey)
        self.fk = FkTransform(self.grid, padding=0.1 * self.band.duration, damping=100)
        amplitude = survey.wavelet_amplitude(self.fk.frequencies)
        weights = self.fk.vertical() ** 2 * self.fk.angle_taper(0.6, 0.9) / (amplitude**2 + 0.02)
        self.weights = single(-weights / (np.abs(weights).max() + 1e-30))
        self.times = single(self.band.times)
        self.shaping = Shaping(self.band, survey.settings, len(self.grid.offsets), self.fk.omega)
        self.chosen |= {"generators (s)": summary(self.horizons)}
        self.working_floats += 4 * self.fk.elements

    def tables(self, geometry: Geometry) -> Tables:
        apexes, there, curves = under(self.horizons, self.grid.moveout, geometry.keys[: geometry.count])
        arrivals = np.sqrt(apexes[..., None] ** 2 + there[..., None] * self.grid.offsets**2)
        own = {"arrivals": single(arrivals), "fresnel": single(fresnel_radii(self.band, curves))}
        return super().tables(geometry) | own

    def _taper(self, batch: Batch) -> Array:
        offsets, aperture = batch.backend.constant(self.grid.offsets)[:, None], batch.tables["aperture"][:, None, None]
        return fade(batch.backend.xp, self.method.taper, offsets, aperture, batch.tables["fresnel"][:, None])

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
        times, arrivals = batch.backend.constant(self.times), batch.tables["arrivals"][:, generator]
        return after(batch.backend.xp, times, arrivals, self.band.period, periods)
