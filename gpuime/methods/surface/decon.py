"""Gapped deconvolution (Peacock and Treitel, 1969): remove what a trace's own past predicts.

With a the autocorrelation, the filter solves  sum over j of a(i - j) f(j) = a(i + gap).
"""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
import scipy.fft

from gpuime.backends import Array, Backend
from gpuime.core.errors import require
from gpuime.core.options import option
from gpuime.methods.base import Method, Plan
from gpuime.methods.surface.stations import StationSpectra
from gpuime.methods.surface.wide_angles import WaterPlan
from gpuime.signal.batch import Batch, Geometry, Tables, single
from gpuime.signal.tracking import envelope
from gpuime.survey.sample import Survey

MOST_TAPS = 4000
LEAD_PERIODS, TAIL_PERIODS = 1.2, 1.5  # before and after an echo: the wavelet's autocorrelation
SHORT_ECHO = (
    8  # periods: the operator spans two such echoes, for both sides' peg-legs. A longer one would fit primaries
)
LEAST_PERIODS = 3  # of the operator
NEAR_SHARE = 16  # one trace in so many is near enough for a periodic echo


@dataclass(frozen=True, kw_only=True)
class Decon(Method):
    """Short-period reverberation, by its periodicity. The quickest method; per trace, right only at near offsets."""

    name: ClassVar[str] = "decon"
    domain: Literal["trace", "plane-wave"] = option("trace", "In plane waves, reverberation is periodic at any angle.")
    gap: float | None = option(None, "Prediction distance, s. Default: just short of the autocorrelation's echo.")
    length: float | None = option(None, "Operator length, s. Default: to just past the second echo.")
    prewhitening: float = option(0.001, "Added to the zero lag, as a fraction.", least=1e-5, most=1)
    surface_consistent: bool = option(False, "One operator for each source and one for each receiver.")

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.domain == "trace" or not self.surface_consistent, "--surface-consistent needs --domain trace.")

    def _plan(self, survey: Survey) -> Plan:
        band, gap, length = survey.band, self.gap, self.length
        if gap is None or length is None:
            echo, lead = _echo(survey), LEAD_PERIODS * band.period
            gap = gap or max(echo - lead, min(echo, lead))
            echoes = 2 if echo < SHORT_ECHO * band.period and not self.surface_consistent else 1
            past_the_echoes = max(echoes * echo + TAIL_PERIODS * band.period - gap, LEAST_PERIODS * band.period)
            length = length or min(past_the_echoes, max(band.duration - gap, band.dt))
        require(
            (self.gap or 0) + (self.length or 0) <= band.duration
            and gap < band.duration
            and band.count(length) <= MOST_TAPS,
            f"A gap of {gap:g} s and a length of {length:g} s do not fit a record of {band.duration:g} s, or make "
            f"more than {MOST_TAPS} taps. Give shorter ones, in seconds.",
        )
        kind = (
            _PlaneWavePlan if self.domain == "plane-wave" else _StationPlan if self.surface_consistent else _TracePlan
        )
        plan = kind(survey, gap, length, self.prewhitening)
        plan.chosen |= {"gap (s)": round(gap, 4), "length (s)": round(length, 4)}
        return plan


def _echo(survey: Survey) -> float:
    """The lag of the strongest side lobe in the autocorrelation of the nearest traces."""
    band = survey.band
    near = np.concatenate([data[np.argsort(np.abs(x))[: max(3, len(x) // NEAR_SHARE)]] for data, x in survey.gathers()])
    power = np.abs(scipy.fft.rfft(near * np.sqrt(band.times), 2 * band.samples)) ** 2
    lobes = envelope(scipy.fft.irfft((power / (power.sum(axis=1, keepdims=True) + 1e-300)).sum(axis=0)))
    lobes = lobes[: band.samples // 2]
    rising = np.flatnonzero((np.diff(lobes) > 0) & (band.times[1 : len(lobes)] > band.period))
    return (
        float((rising[0] + lobes[rising[0] :].argmax()) * band.dt)
        if len(rising)
        else min(3 * band.period, band.duration / 2)
    )


def _predictor(backend: Backend, columns: Array, sides: Array, prewhitening: float) -> Array:
    columns[:, 0] *= 1 + prewhitening
    return backend.levinson(columns, sides)


class _TracePlan(Plan):
    matched = False

    def __init__(self, survey: Survey, gap: float, length: float, prewhitening: float) -> None:
        super().__init__(survey)
        first = survey.band.count(gap)
        self.lags, self.prewhitening = range(first, first + survey.band.count(length)), prewhitening
        self.working_floats = 4 * survey.fold * survey.band.samples

    def predict(self, batch: Batch) -> Array:
        backend, data, first, taps = batch.backend, batch.data, self.lags.start, len(self.lags)
        rows = data.reshape(-1, data.shape[2])
        if first < taps:
            lags = backend.autocorrelate(rows, 0, first + taps)
            columns, sides = lags[:, :taps], lags[:, first:]
        else:
            columns, sides = backend.autocorrelate(rows, 0, taps), backend.autocorrelate(rows, first, taps)
        filters = _predictor(backend, columns, sides, self.prewhitening)
        return backend.convolve(data[:, None], filters.reshape(*data.shape[:2], 1, taps), self.lags)[:, None]


class _StationPlan(_TracePlan):
    def __init__(self, survey: Survey, gap: float, length: float, prewhitening: float) -> None:
        super().__init__(survey, gap, length, prewhitening)
        self.stations = StationSpectra(survey, self.lags.stop)
        self.filters = {
            side: _predictor(survey.backend, lags[:, : len(self.lags)].copy(), lags[:, self.lags.start :], prewhitening)
            for side, lags in self.stations.autocorrelations.items()
        }
        self.chosen |= {f"{side.removesuffix('_xy')}s": len(filters) for side, filters in self.filters.items()}

    def tables(self, geometry: Geometry) -> Tables:
        traces = geometry.traces[: geometry.count]
        return {side: filters[self.stations.numbers(side, traces), None] for side, filters in self.filters.items()}

    def predict(self, batch: Batch) -> Array:
        left = batch.data
        for side in self.filters:
            left = left - batch.backend.convolve(left[:, None], batch.tables[side], self.lags)
        return (batch.data - left)[:, None]


class _PlaneWavePlan(WaterPlan):
    """The gap shortens with the cosine of the angle, as the period of the reverberation does."""

    matched = False

    def __init__(self, survey: Survey, gap: float, length: float, prewhitening: float) -> None:
        super().__init__(survey)
        waves, self.prewhitening = self.waves, prewhitening
        self.taps, lead = min(max(1, round(length / waves.dt)), waves.size // 2), LEAD_PERIODS * survey.band.period
        gaps = np.maximum((gap + lead) * np.sqrt(1 - waves.sines[:, None] ** 2) - lead, min(gap, lead))
        gaps = np.maximum(np.rint(gaps / waves.dt), 1)
        self.rows = np.arange(len(gaps), dtype=np.int32)[:, None]
        self.lags = np.minimum(gaps + np.arange(self.taps), waves.size - 1).astype(np.int32)
        self.delay = single(np.exp(-2j * np.pi * waves.frequencies * gaps * waves.dt))

    def predict(self, batch: Batch) -> Array:
        backend, waves = batch.backend, self.waves
        spectra, lags = self.correlations(batch)
        sides = lags[:, backend.constant(self.rows), backend.constant(self.lags)].reshape(-1, self.taps)
        filters = _predictor(backend, lags[..., : self.taps].reshape(-1, self.taps), sides, self.prewhitening)
        spectra *= waves.to_frequency(backend, filters.reshape(batch.count, -1, self.taps))
        return self.restored(batch, spectra * backend.constant(self.delay))[:, None]
