"""Gapped deconvolution: remove what a trace's own past predicts.

With a the autocorrelation, the filter solves  sum over j of a(i - j) f(j) = a(i + gap).

That takes the trace to be stationary. So the filter is designed on data that is balanced in time, below the first
breaks and within the design window, or the strong early samples would design it alone.

Source: the article on wave-equation deconvolution, which starts from this. See docs/references.md.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
import scipy.fft

from gpuime.backends import Array, Backend
from gpuime.backends.terms import joined, term
from gpuime.core.errors import require
from gpuime.core.options import option
from gpuime.methods.base import Method, Plan
from gpuime.methods.surface.design_window import DesignWindow, balancing
from gpuime.methods.surface.stations import StationSpectra
from gpuime.methods.surface.wide_angles import WaterPlan
from gpuime.signal.batch import Batch, Geometry, Tables, single
from gpuime.signal.fourier import to_traces
from gpuime.signal.tracking import envelope
from gpuime.subtraction.trial import Nature
from gpuime.survey.sample import Survey

MOST_TAPS = 4000  # Levinson's recursion costs their square for each trace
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
    window: tuple[float, float] | None = option(
        None, "START,END of the design window, as zero-offset times, s. Default: all below the first breaks.", least=0
    )
    prewhitening: float = option(0.001, "Added to the zero lag, as a fraction.", least=1e-5, most=1)
    surface_consistent: bool = option(False, "One operator for each source and one for each receiver.")

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.domain == "trace" or not self.surface_consistent, "--surface-consistent needs --domain trace.")
        require(
            not self.window or self.window[0] < self.window[1], "--window is START,END. Give the earlier time first."
        )

    def _plan(self, survey: Survey) -> Plan:
        band, gap, length = survey.band, self.gap, self.length
        design = DesignWindow(survey, self.window)
        if gap is None or length is None:
            echo, lead = _echo(survey, design), LEAD_PERIODS * band.period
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
        plan = kind(survey, design, gap, length, self.prewhitening)
        plan.chosen |= {"gap (s)": round(gap, 4), "length (s)": round(length, 4)}
        return plan


def _echo(survey: Survey, design: DesignWindow) -> float:
    """The lag of the strongest side lobe in the autocorrelation of the nearest traces."""
    band = survey.band
    balanced = zip(design.on_the_host(survey.geometry, survey.loaded), survey.geometry.traces, strict=False)
    gathers = [(data[traces["live"]], traces["offsets"][traces["live"]]) for data, traces in balanced]
    near = np.concatenate([data[np.argsort(np.abs(x))[: max(3, len(x) // NEAR_SHARE)]] for data, x in gathers])
    power = np.abs(scipy.fft.rfft(near, 2 * band.samples)) ** 2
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
    nature = Nature(bounces="any")

    def __init__(self, survey: Survey, design: DesignWindow, gap: float, length: float, prewhitening: float) -> None:
        super().__init__(survey)
        first = survey.band.count(gap)
        self.lags, self.prewhitening = range(first, first + survey.band.count(length)), prewhitening
        self.design = design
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
        filters = _predictor(backend, columns, sides, self.prewhitening)
        return self.design.restored(
            batch, backend.convolve(data[:, None], filters.reshape(*data.shape[:2], 1, taps), self.lags)
        )


class _StationPlan(_TracePlan):
    def __init__(self, survey: Survey, design: DesignWindow, gap: float, length: float, prewhitening: float) -> None:
        super().__init__(survey, design, gap, length, prewhitening)
        self.stations = StationSpectra(survey, self.lags.stop, design.on_the_host)
        self.filters = {
            side: _predictor(survey.backend, lags[:, : len(self.lags)].copy(), lags[:, self.lags.start :], prewhitening)
            for side, lags in self.stations.autocorrelations.items()
        }
        self.chosen |= {f"{side.removesuffix('_xy')}s": len(filters) for side, filters in self.filters.items()}

    def tables(self, geometry: Geometry) -> Tables:
        traces = geometry.traces[: geometry.count]
        return super().tables(geometry) | {
            side: filters[self.stations.numbers(side, traces), None] for side, filters in self.filters.items()
        }

    def predict(self, batch: Batch) -> Array:
        left = data = self.design.balanced(batch)[0]
        for side in self.filters:
            left = left - batch.backend.convolve(left[:, None], batch.tables[side], self.lags)
        return self.design.restored(batch, data - left)


class _PlaneWavePlan(WaterPlan):
    """The gap shortens with the cosine of the angle, as the period of the reverberation does."""

    matched = False
    nature = Nature(bounces="any")

    def __init__(self, survey: Survey, design: DesignWindow, gap: float, length: float, prewhitening: float) -> None:
        super().__init__(survey)
        waves, self.prewhitening = self.waves, prewhitening
        self.taps, lead = min(max(1, round(length / waves.dt)), waves.size // 2), LEAD_PERIODS * survey.band.period
        gaps = np.maximum((gap + lead) * np.sqrt(1 - waves.sines[:, None] ** 2) - lead, min(gap, lead))
        gaps = np.maximum(np.rint(gaps / waves.dt), 1)
        self.rows = np.arange(len(gaps), dtype=np.int32)[:, None]
        self.lags = np.minimum(gaps + np.arange(self.taps), waves.size - 1).astype(np.int32)
        in_time = waves.to_time(
            survey.backend, self.spectra(self.conditioning.removed(survey.batch(self.all_tables, 3))[0])
        )
        self.gain = balancing(survey.band.period / waves.dt, in_time[:, : waves.steep + 1])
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
        filters = _predictor(backend, lags[..., : self.taps].reshape(-1, self.taps), sides, self.prewhitening)
        operators = term(waves.to_frequency(backend, filters.reshape(batch.count, -1, self.taps))) * backend.constant(
            self.delay
        )
        predicted = term(waves.to_time(backend, operators * spectra)) / backend.constant(self.gain)
        return self.restored(batch, waves.to_frequency(backend, predicted))[:, None]
