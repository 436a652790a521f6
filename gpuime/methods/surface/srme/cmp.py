"""SRME on CMP gathers, as products in f-k."""

from dataclasses import replace
from functools import cache

import numpy as np

from gpuime.backends import Array
from gpuime.methods.surface.wide_angles import TAPER, SurfacePlan, safe_filter_length, short_filter_length
from gpuime.signal.batch import Batch, single
from gpuime.signal.conditioning import Conditioning, time_gain
from gpuime.signal.envelopes import mean_log_energy, peak
from gpuime.signal.fk import FkTransform
from gpuime.signal.matching.filters import Shaping
from gpuime.survey.freedom.trial import Nature
from gpuime.survey.gain import condition
from gpuime.survey.sample import GATHERS_A_PICK, Survey
from gpuime.survey.source import WORTH, Source, best_source
from gpuime.survey.water import first_arrival

TRIAL_ITERATIONS = 4
LEAST_GAIN, MOST_GAIN = 1.0, 2.5  # powers of time: a smaller one only makes up for the prediction's own faults
STABILISER = 0.02  # 1 + A P is 1 / (1 + R), and so a half at least, but not where the gather is cut off
GAP_ERROR = 3.0  # see `Nature.own_error`: with a wavelength of near offsets made up, much of a multiple is missed
WIDEST_GAP = 0.7  # the tangent of the first reflection's angle at the nearest trace
WIDE_GAP = (
    "The nearest offset, {:.0f} m, is wide for so shallow a first reflection, and srme cannot make up the traces "
    "before it. Expect little from it: wedecon or mwd suit such data."
)
FILL = 0.6  # the product is twice as wide as the gather, and must not fold back into it


def all_orders(data: Array, operator: Array) -> Array:
    """M = A P (P - M), solved for M: A P P / (1 + A P)."""
    feedback = 1 + operator
    return data * operator * feedback.conj() * ((1 + STABILISER) / (feedback.real**2 + feedback.imag**2 + STABILISER))


class SrmePlan(SurfacePlan):
    """The inverse of the source is one operator for the whole survey, and then a short filter for each gather."""

    def __init__(self, survey: Survey, iterations: int) -> None:
        super().__init__(survey)
        self.iterations, band = iterations, survey.band
        self.fk = fk = FkTransform(self.grid, padding=0.1 * band.duration, damping=100, fill=FILL)
        self.working_floats += 4 * fk.elements
        nearest = float(np.median([np.abs(offsets).min() for _, offsets in survey.gathers()]))
        self.near_gap = nearest * (nearest > self.grid.dx and survey.settings.supergather == 1)
        self.nature = Nature(longest_filter=short_filter_length(survey))
        if nearest > fk.top * band.period:
            self.nature = replace(self.nature, own_error=GAP_ERROR)
        if nearest > WIDEST_GAP * fk.top * first_arrival(survey) > 0:
            survey.doubt(WIDE_GAP.format(nearest))

        survey, self.conditioning = condition(survey, None)
        short = survey.settings.match_length or short_filter_length(survey)
        self.weights, power = self._calibrated(survey, short, max(safe_filter_length(survey), short))
        self.shaping = self._shaping(survey, short)
        if power:
            self.conditioning = replace(self.conditioning, gain=time_gain(band, power))
            survey.chosen["gain in the data"] = f"t^{power:g}"

    def _shaping(self, survey: Survey, length: float) -> Shaping:
        settings = replace(survey.settings, match_length=length)
        return Shaping(survey.band, settings, len(self.grid.offsets), self.fk.omega)

    def _calibrated(self, survey: Survey, short: float, long: float) -> tuple[np.ndarray, float]:
        """The inverse source that leaves the least in the sample, and the gain unless that is given."""
        band, fk, groups = survey.band, self.fk, -(-survey.geometry.count // GATHERS_A_PICK)
        batch = survey.batch(self.tables, most=min(2, groups))

        @cache
        def trial(length: float, power: float, source: Source) -> tuple[float, np.ndarray]:
            weights = source.inverse(survey, fk.omega, fk.wavenumbers[:, None]) * fk.angle_taper(1, 1.1)
            self.weights, self.shaping = single(weights / np.abs(weights).max()), self._shaping(survey, length)
            ungained, put_back = Conditioning(time_gain(band, power)).removed(batch)
            multiples, shaping = self._iterate(ungained, TRIAL_ITERATIONS)
            residual = batch.data - put_back(multiples[:, None])[:, 0]
            energy = mean_log_energy(batch.backend, band, residual, batch.data)
            return energy, single(self.weights * shaping.mean(axis=0))

        def likeliest_gain(length: float, source: Source) -> float:
            power = 0.0
            while survey.settings.gain is None and power < MOST_GAIN:
                if trial(length, power + 0.5, source)[0] > trial(length, power, source)[0] - WORTH:
                    break
                power += 0.5
            return power if power >= LEAST_GAIN else 0.0

        plain = Source()
        length = long if trial(long, 0, plain)[0] < trial(short, 0, plain)[0] - 2 * WORTH else short
        power = likeliest_gain(length, plain)
        source = best_source(survey, lambda source: trial(length, power, source)[0])
        power = likeliest_gain(length, source)
        self.chosen |= {"source": str(source), "inverse wavelet (s)": round(length, 3)}
        return trial(length, power, source)[1], power

    def _iterate(self, batch: Batch, count: int) -> tuple[Array, Array]:
        """The last prediction, and the last filter that shaped one: M <- A P (P - M).

        Traces that were not recorded are made up along the primaries' moveout, which is wrong for their multiples.
        So each prediction replaces those: P <- made up (recorded - M) + M.
        """
        backend, fk, every, shaping = batch.backend, self.fk, self.shaping.decimation, None
        data, taper = self.grid.gather(batch), self.grid.edge_taper(batch, TAPER)
        recorded = (taper > 0.9) & (backend.constant(self.grid.offsets)[:, None] >= self.near_gap)
        inside = data[:, ::every] * recorded[:, ::every]
        whole = fk.forward(backend, data * taper)
        operator = whole * backend.constant(self.weights)
        spectra = whole * operator
        for _ in range(count - 1):
            shaping = self.shaping(backend, inside, fk.inverse(backend, spectra, every))
            multiples = fk.inverse(backend, all_orders(whole, operator * shaping))
            if self.near_gap:
                on_traces = backend.mute(self.grid.scatter(batch, multiples), batch.data)
                primaries = self.grid.gather(batch, batch.data - on_traces)
                whole = fk.forward(backend, (primaries + multiples) * taper)
                operator = whole * backend.constant(self.weights)
            else:
                primaries = data - multiples
            spectra = fk.forward(backend, primaries * taper)
            spectra *= operator
        if shaping is None:  # a product of two gathers must still grow as one does
            spectra /= peak(backend, data) + 1e-30
        else:
            spectra *= shaping
        return self.grid.scatter(batch, fk.inverse(backend, spectra)), shaping

    def predict(self, batch: Batch) -> Array:
        return self._iterate(batch, self.iterations)[0][:, None]
