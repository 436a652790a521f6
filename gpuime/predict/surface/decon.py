"""Gapped deconvolution: remove what a trace's own past predicts.

With a the autocorrelation, the filter solves  sum over j of a(i - j) f(j) = a(i + gap).

That takes the trace to be stationary. So the filter is designed on data that is balanced in time, below the first
breaks and within the design window, or the strong early samples would design it alone.

Source: the article on wave-equation deconvolution, which starts from this. See docs/references.md.
"""

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.terms import joined, term
from gpuime.core.errors import require
from gpuime.predict.areal.layout import SIDES, station_codes
from gpuime.predict.base import Plan
from gpuime.predict.nature import Nature
from gpuime.predict.surface.design_window import DesignWindow
from gpuime.predict.surface.wide_angles import WaterPlan
from gpuime.predict.survey import Survey
from gpuime.recipe.predictors import DeconParameters, StationOperators
from gpuime.signal.batch import Batch, Geometry, Tables, single
from gpuime.signal.curves import stretched
from gpuime.signal.fourier import to_traces

MOST_TAPS = 4000  # Levinson's recursion costs their square for each trace
LEAD_PERIODS = 1.2  # before an echo: the wavelet's autocorrelation


def decon_plan(parameters: DeconParameters, survey: Survey) -> Plan:
    """The plan with an operator for each trace, for each station, or for each plane wave."""
    band, gap, length = survey.band, parameters.gap, parameters.length
    require(
        gap + length <= band.duration + band.dt and gap < band.duration and band.count(length) <= MOST_TAPS,
        f"A gap of {gap:g} s and a length of {length:g} s do not fit a record of {band.duration:g} s, or make "
        f"more than {MOST_TAPS} taps. Give shorter ones, in seconds.",
    )
    kind = PlaneWaveDecon if parameters.domain == "plane-wave" else _StationPlan if parameters.sources else _TracePlan
    plan = kind(parameters, survey)
    plan.chosen |= {"gap (s)": round(gap, 4), "length (s)": round(length, 4)}
    return plan


def prediction_filters(backend: Backend, columns: Array, sides: Array, prewhitening: float) -> Array:
    """Solve the normal equations above for each trace.

    Args:
        backend: Where the arrays are.
        columns: The autocorrelations from lag zero on, as (traces, taps). The zero lag is changed in place.
        sides: The autocorrelations from the gap on, in the same shape.
        prewhitening: The fraction that is added to the zero lag.

    Returns:
        The filters f, as (traces, taps). They have no unit.
    """
    columns[:, 0] *= 1 + prewhitening
    return backend.levinson(columns, sides)


class _TracePlan(Plan):
    matched = False
    nature = Nature(bounces="any")

    def __init__(self, parameters: DeconParameters, survey: Survey) -> None:
        super().__init__(survey)
        first = survey.band.count(parameters.gap)
        self.lags, self.prewhitening = (
            range(first, first + survey.band.count(parameters.length)),
            parameters.prewhitening,
        )
        self.design = DesignWindow(survey, parameters.window, parameters.balance)
        self.working_floats = 6 * survey.fold * survey.band.samples

    def tables(self, geometry: Geometry) -> Tables:
        return self.design.tables(geometry)

    def predict(self, batch: Batch) -> Array:
        backend, (data, windowed), first, taps = (
            batch.backend,
            self.design.balanced(batch),
            self.lags.start,
            len(self.lags),
        )
        rows = windowed.reshape(-1, data.shape[2])
        if first < taps:
            lags = backend.autocorrelate(rows, 0, first + taps)
            columns, sides = lags[:, :taps], lags[:, first:]
        else:
            columns, sides = backend.autocorrelate(rows, 0, taps), backend.autocorrelate(rows, first, taps)
        filters = prediction_filters(backend, columns, sides, self.prewhitening)
        return self.design.restored(
            batch, backend.convolve(data[:, None], filters.reshape(*data.shape[:2], 1, taps), self.lags)
        )


class _Stations:
    """The filter of any trace's source, or of its receiver. A station that has none predicts nothing."""

    def __init__(self, operators: StationOperators) -> None:
        codes = station_codes(operators.places)
        self.codes, self.filters = np.sort(codes), single(operators.filters[np.argsort(codes)])

    def at(self, xy: np.ndarray) -> np.ndarray:
        rows = np.minimum(np.searchsorted(self.codes, codes := station_codes(xy)), len(self.codes) - 1)
        return self.filters[rows] * (self.codes[rows] == codes)[..., None]


class _StationPlan(_TracePlan):
    def __init__(self, parameters: DeconParameters, survey: Survey) -> None:
        super().__init__(parameters, survey)
        assert parameters.sources and parameters.receivers
        self.stations = dict(zip(SIDES, map(_Stations, (parameters.sources, parameters.receivers)), strict=True))
        require(
            parameters.sources.filters.shape[1] == parameters.receivers.filters.shape[1] == len(self.lags),
            "The stations' filters were designed for another length. To change it, use gpuime fit --from.",
        )
        self.chosen |= {f"{side.removesuffix('_xy')}s": len(own.codes) for side, own in self.stations.items()}

    def tables(self, geometry: Geometry) -> Tables:
        traces = geometry.traces[: geometry.count]
        own = {side: stations.at(traces[side])[:, :, None] for side, stations in self.stations.items()}
        return super().tables(geometry) | own

    def predict(self, batch: Batch) -> Array:
        left = data = self.design.balanced(batch)[0]
        for side in self.stations:
            left = left - batch.backend.convolve(left[:, None], batch.tables[side], self.lags)
        return self.design.restored(batch, data - left)


class PlaneWaveDecon(WaterPlan):
    """The gap shortens with the cosine of the angle, as the period of the reverberation does."""

    matched = False
    nature = Nature(bounces="any")

    def __init__(self, parameters: DeconParameters, survey: Survey) -> None:
        super().__init__(survey)
        if parameters.amplitudes:
            self.condition_by(parameters.amplitudes, survey)
        waves, gap, length, self.prewhitening = self.waves, parameters.gap, parameters.length, parameters.prewhitening
        design = DesignWindow(survey, parameters.window, np.ones(1))
        self.taps, lead = min(max(1, round(length / waves.dt)), waves.size // 2), LEAD_PERIODS * survey.band.period
        gaps = np.maximum((gap + lead) * np.sqrt(1 - waves.sines[:, None] ** 2) - lead, min(gap, lead))
        gaps = np.maximum(np.rint(gaps / waves.dt), 1)
        self.rows = np.arange(len(gaps), dtype=np.int32)[:, None]
        self.lags = np.minimum(gaps + np.arange(self.taps), waves.size - 1).astype(np.int32)
        self.gain = single(stretched(parameters.balance, waves.samples))
        # Within a plane wave, intercept times shorten as the gap does.
        self.window = single(
            self.gain * design.within(np.arange(waves.samples) * waves.dt / np.sqrt(1 - waves.sines[:, None] ** 2))
        )
        self.delay = single(np.exp(-2j * np.pi * waves.frequencies * gaps * waves.dt))

    def predict(self, batch: Batch) -> Array:
        backend, waves = batch.backend, self.waves
        traces = term(waves.to_time(backend, self.spectra(batch)))
        spectra = waves.to_frequency(backend, traces * backend.constant(self.gain))
        designed = term(waves.to_frequency(backend, traces * backend.constant(self.window)))
        lags = to_traces(backend, joined(designed.energy(), 0), waves.size)
        sides = lags[:, backend.constant(self.rows), backend.constant(self.lags)].reshape(-1, self.taps)
        filters = prediction_filters(backend, lags[..., : self.taps].reshape(-1, self.taps), sides, self.prewhitening)
        operators = term(waves.to_frequency(backend, filters.reshape(batch.count, -1, self.taps))) * backend.constant(
            self.delay
        )
        predicted = term(waves.to_time(backend, operators * spectra)) / backend.constant(self.gain)
        return self.restored(batch, waves.to_frequency(backend, predicted))[:, None]
