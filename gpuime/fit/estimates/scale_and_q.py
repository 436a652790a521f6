"""What the internal multiples themselves say of the gain, the absorption and the scale of the data.

A few steep plane waves of the sample, or some traces of a stack, are predicted under each assumption. With primaries
taken as noise whose variance changes from event to event, the log-likelihood of an assumption is

    N / 2 * mean of log(local energy of the data / local energy of what the prediction leaves),

where N counts the independent samples.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpuime.backends import Array
from gpuime.fit.estimates.sample import GATHERS_A_PICK, Sample
from gpuime.fit.estimates.wavelet import Spectrum
from gpuime.predict.internal import gap as gaps
from gpuime.predict.internal.domains import Decomposition
from gpuime.predict.internal.response import WHITENING_FLOOR, Earth, Response
from gpuime.signal.batch import single
from gpuime.signal.envelopes import ENVELOPE_PERIODS, Boxcar
from gpuime.signal.planewaves import STEEP
from gpuime.signal.spectrum import SAMPLES_A_PERIOD, smooth, whitening

GATHERS, WAVES, TRACES = 4, 8, 64  # the most that are used: gathers, plane waves in each, and traces of a stack
FLOOR, FLOOR_PERIODS = 0.01, 8  # of the energy within so many periods: quieter samples count no more
ONSET = 0.05  # of the greatest energy: the first reflection
INNER_APERTURE = 0.8  # a plane wave that emerges further out is cut off
REWEIGHTINGS = 4  # of the scalar's fit
WEAK_SCALE, LARGEST_SCALE = 0.1, 0.85  # too weak for higher orders; and as much as an earth can reflect
SHARES = np.r_[0.65:1.01:0.05, 1.06:1.3:0.06]  # the true scale over the apparent one
USUAL_SHARE, SHARE_SCATTER = 0.85, 0.1  # on well logs
LOG_EVIDENCE = 28.0  # nats: an earth that gives more has distinct events, and needs no prior
STRENGTHS = (0.5, 2.0)  # the limits of the scalar that a prediction is given
WAVELET_MARGIN = 0.3  # nats by which the estimate must beat a given wavelet
LIKELY_QUALITIES = 2  # values of Q that are averaged
LEAST_CHANCE = 0.3  # beside the likeliest, for a value to count
ROUGH_SCALES = (0.3, 0.45, 0.58)  # tried with each gain, as are ROUGH_QUALITIES
QUALITIES = (np.inf, 300, 150, 90, 50)  # 1 / Q in steps of 1 / 300, and then wider ones
ROUGH_QUALITIES = (np.inf, 150)  # none, and the middle one

InternalMultiples = Callable[[Response, Array], Array]  # the multiples of a response's traces
BROKEN_DOWN = 10  # no reflection response has such a sample


class ScaleAndQ:
    """Finds the true scale and Q from the sample's steep plane waves, or `by_trace` from its traces."""

    def __init__(self, survey: Sample, by_trace: bool) -> None:
        self.survey, self.backend, self.band = survey, survey.backend, survey.band
        self.decomposition = Decomposition(survey, "trace" if by_trace else "plane-wave", survey.noisy)
        self.domain = domain = self.decomposition.domain
        groups = max(1, survey.geometry.count // GATHERS_A_PICK)
        wanted = groups + 1 if survey.noisy else groups
        self.batch = survey.batch(self.decomposition.tables, most=GATHERS if by_trace else min(GATHERS, wanted))
        self.spectrum = Spectrum(survey, self.decomposition, self.batch)
        self.amplitude = self.spectrum.amplitude(domain.frequencies)
        self._common = single(whitening(self.amplitude, WHITENING_FLOOR))  # under which predictions are compared
        self.into, self.times = domain.into(), np.arange(domain.samples) * domain.dt
        self.gap = gaps.settled_gap(None, self.band)
        self._around = Boxcar(round(ENVELOPE_PERIODS * self.band.period / domain.dt))
        self._steep = 0 if by_trace else WAVES
        self._independent = SAMPLES_A_PERIOD * domain.dt / self.band.period * np.sqrt(min(groups, GATHERS))

        energy = (domain.to_time(self.backend, self.spectra()) ** 2).sum(axis=(0, 1)) * (self.times > self.band.period)
        self.onset = float(self.times[np.argmax(energy >= ONSET * energy.max())])
        self.live = (self.times > self.onset + 2 * self.gap) & (self.times < self.times[-1] - 2 * self.band.period)
        self.live = self.live[None, None] * (1.0 if by_trace else self._within_the_aperture())

    def spectra(self, gain: np.ndarray | float = 1.0) -> np.ndarray:
        """The spectra of the traces that are used, with that gain against time divided out."""
        batch = replace(self.batch, loaded=self.batch.loaded / gain)
        if self._steep:
            return self.decomposition.spectra(batch, self.into)[:, self._rows]
        traces = batch.data.reshape(-1, self.band.samples)
        live = np.flatnonzero(traces.any(axis=1))
        chosen = live[np.unique(np.linspace(0, len(live) - 1, TRACES).astype(int))]
        return self.domain.spectra(self.backend, traces[None, chosen], self.into)

    @property
    def _rows(self) -> np.ndarray:
        return np.linspace(0, self.domain.steep - 1, WAVES).astype(int)

    def _within_the_aperture(self) -> np.ndarray:
        """A plane wave of slowness p emerges at about p v^2 t."""
        velocity = self.survey.velocity
        slownesses = np.linspace(0, STEEP / velocity.top, WAVES)[:, None]
        squared_speeds = 1 / velocity.squared_slowness(self.batch.geometry.keys[: self.batch.count], self.times)
        offsets = slownesses * squared_speeds[:, None] * self.times
        return offsets < INNER_APERTURE * self.survey.extent.farthest

    def response(self, earth: Earth) -> Response:
        """The operators that take those traces to the reflection response of such an earth."""
        return Response(self.band, self.domain, self.amplitude, self._steep, earth)

    def likelihood(self, spectra: np.ndarray, earth: Earth, predictor: InternalMultiples) -> tuple[float, float]:
        """The log-likelihood of a prediction, and the scalar that matches it."""
        backend, response = self.backend, self.response(earth)
        spectra = response.compensated(backend, spectra)
        data = response.whitened(backend, spectra, response.gain(backend, spectra))
        with np.errstate(all="ignore"):
            model = predictor(response, data)
        model = np.where((np.abs(model) < BROKEN_DOWN).all(axis=2, keepdims=True), model, 0)
        if not np.array_equal(response.whiten, self._common):
            common = (
                self.domain.to_frequency(backend, each) * self._common / response.whiten for each in (data, model)
            )
            data, model = (np.ascontiguousarray(self.domain.to_time(backend, each)) for each in common)
        energy, live = self._around(backend, data * data), np.broadcast_to(self.live, data.shape)
        floor = FLOOR * smooth(energy.mean(axis=(0, 1)), FLOOR_PERIODS * self.band.period / self.domain.dt / 2) + 1e-20
        remaining, scalar = energy, 0.0
        for _ in range(REWEIGHTINGS):
            weighted = model * live / (remaining + floor)
            scalar = max(float(np.vdot(weighted, data) / (np.vdot(weighted, model) + 1e-30)), 0)
            remaining = self._around(backend, (data - scalar * model) ** 2)
        gains = (np.log((energy + floor) / (remaining + floor)) * live).sum(axis=(0, 1))
        return float(self._independent / 2 * (gains / np.maximum(live.sum(axis=(0, 1)), 1)).sum()), scalar

    def eliminated(self, response: Response, data: Array) -> Array:
        """By Marchenko elimination, whose errors are too small to pass for a gain or for absorption."""
        rows, leads = data.reshape(-1, data.shape[2]), gaps.leads(self.gap, self.domain.dt)
        return -self.backend.marchenko(rows, rows, leads[1], leads).reshape(data.shape)

    def gain_evidence(self, gain: np.ndarray) -> float:
        """The log-likelihood with that divided out, at the best of some scales and values of Q."""
        spectra = self.spectra(gain)
        earths = [Earth(scale, 1 / q, self.onset) for scale in ROUGH_SCALES for q in ROUGH_QUALITIES]
        return max(self.likelihood(spectra, earth, self.eliminated)[0] for earth in earths)

    def drops_the_wavelet(self) -> bool:
        """The user's wavelet, or the wells', is dropped if the multiples are predicted better without it."""
        if not self.spectrum.given:
            return False

        def fit(given: bool) -> float:
            self.spectrum.given = given
            self.amplitude = self.spectrum.amplitude(self.domain.frequencies)
            return self.likelihood(self.spectra(), self.earth(self.eliminated), self.eliminated)[0]

        if fit(False) - WAVELET_MARGIN > fit(True):
            fit(False)
        return not self.spectrum.given

    def earth(self, predictor: InternalMultiples) -> Earth:
        """The mean of the likeliest values of 1 / Q, and the scale at which a method does best with it."""
        spectra = self.spectra()
        if "absorption" in self.survey.dropped or self.survey.wells:
            inverse_q = 0.0 if "absorption" in self.survey.dropped else self.survey.wells.inverse_q
            return self._scaled(spectra, Earth(WEAK_SCALE, inverse_q, self.onset), predictor)[1]
        weak = [Earth(WEAK_SCALE, 1 / q, self.onset) for q in QUALITIES]
        fits = np.array([self.likelihood(spectra, earth, self.eliminated)[0] for earth in weak])
        likely = np.argsort(-fits)[:LIKELY_QUALITIES]
        posterior = np.array([self._scaled(spectra, weak[number], self.eliminated)[0] for number in likely])
        chances = np.exp(posterior - posterior.max())
        chances *= chances > LEAST_CHANCE
        inverse_q = float(chances @ [weak[number].inverse_q for number in likely] / chances.sum())
        return self._scaled(spectra, Earth(WEAK_SCALE, inverse_q, self.onset), predictor)[1]

    def _scaled(self, spectra: np.ndarray, weak: Earth, predictor: InternalMultiples) -> tuple[float, Earth]:
        """The log of the posterior at the likeliest scale, and the earth at that scale.

        A prediction too weak for its higher orders to matter goes as the cube of the scale. So its matching scalar
        gives the apparent scale, at which it has the multiples' strength. The true one is less, since a multiple
        loses less in transmission than its three primaries. A log's scale takes the place of the apparent one: with
        noise in the data, a recursion at the whole of it breaks down on one earth in three.
        """
        wells = self.survey.wells
        apparent = wells.scale if wells else WEAK_SCALE * np.sqrt(self.likelihood(spectra, weak, predictor)[1])
        apparent = np.clip(apparent, WEAK_SCALE, LARGEST_SCALE)
        earths = [replace(weak, scale=float(share * apparent)) for share in SHARES]
        fits, scalars = np.array(self.backend.each(lambda earth: self.likelihood(spectra, earth, predictor), earths)).T
        scatter = SHARE_SCATTER * max(fits.max() / LOG_EVIDENCE, 1) ** 2
        posterior = fits - 0.5 * ((SHARES - USUAL_SHARE) / scatter) ** 2
        best = int(posterior.argmax())
        return float(posterior[best]), replace(earths[best], strength=float(np.clip(scalars[best], *STRENGTHS)))
