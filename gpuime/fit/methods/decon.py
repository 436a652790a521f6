"""The options of gapped deconvolution, and its estimates. See `predict/surface/decon.py`."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Literal

import numpy as np
import scipy.fft
from msgspec.structs import replace

from gpuime.core.errors import require
from gpuime.core.estimate import Estimate, Findings
from gpuime.core.options import option
from gpuime.fit.estimates.first_breaks import unmuted
from gpuime.fit.estimates.gain import without_gain
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.estimates.stations import StationSpectra
from gpuime.fit.methods.base import Method
from gpuime.predict.areal.layout import SIDES
from gpuime.predict.surface.decon import LEAD_PERIODS, PlaneWaveDecon, decon_plan, prediction_filters
from gpuime.predict.surface.design_window import DesignWindow
from gpuime.recipe.predictors import (
    DeconParameters,
    Predictor,
    StationOperators,
)
from gpuime.signal.batch import Batch, Geometry, single
from gpuime.signal.spectrum import smooth
from gpuime.signal.tracking import envelope

TAIL_PERIODS = 1.5  # after an echo: the wavelet's autocorrelation
SHORT_ECHO = 8  # periods: the operator spans two such echoes, for both sides' peg-legs. A longer one fits primaries
LEAST_PERIODS = 3  # of the operator
NEAR_SHARE = 16  # one trace in so many is near enough for a periodic echo
BALANCE_PERIODS = 10  # the width of the gain's mean: it must not follow single echoes, whose ratio the filter learns
QUIETEST = 1e-3  # of the strongest level's energy: where a synthetic has died away, nothing is raised further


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

    def _estimate(self, survey: Sample) -> Estimate[Predictor]:
        band, found, level = survey.band, Findings(), np.ones(1)
        whole = _balanced(DesignWindow(survey, self.window, level), survey, survey.geometry, survey.loaded, whole=True)
        design = DesignWindow(survey, self.window, balancing(band.period / band.dt, whole))
        gap, length = self._gap_and_length(survey, design)
        parameters = DeconParameters(
            gridding=survey.gridding,
            domain=self.domain,
            gap=gap,
            length=length,
            window=self.window,
            prewhitening=self.prewhitening,
            balance=design.gain,
        )
        if self.domain == "plane-wave":
            # An operator that is fitted to the data absorbs too much of a gain to find one.
            amplitudes = found.adopt(without_gain(survey))[1] if survey.settings.gain else None
            parameters = replace(parameters, gridding=unmuted(survey).gridding, amplitudes=amplitudes, balance=level)
            return found.estimate(replace(parameters, balance=_balance_of_plane_waves(parameters, unmuted(survey))))
        decon_plan(parameters, survey)  # refuses a gap and a length that do not fit the record
        return found.estimate(_with_stations(parameters, survey, design) if self.surface_consistent else parameters)

    def _gap_and_length(self, survey: Sample, design: DesignWindow) -> tuple[float, float]:
        """s: the user's, or from the echo in the autocorrelation."""
        band, gap, length = survey.band, self.gap, self.length
        if gap is None or length is None:
            echo, lead = _echo(survey, design), LEAD_PERIODS * band.period
            gap = gap or max(echo - lead, min(echo, lead))
            echoes = 2 if echo < SHORT_ECHO * band.period and not self.surface_consistent else 1
            past_the_echoes = max(echoes * echo + TAIL_PERIODS * band.period - gap, LEAST_PERIODS * band.period)
            length = length or min(past_the_echoes, max(band.duration - gap, band.dt))
        return gap, length


def _balanced(
    design: DesignWindow, survey: Sample, geometry: Geometry, loaded: np.ndarray, whole: bool = False
) -> np.ndarray:
    """The balanced traces of some gathers within the design window, or their `whole`."""
    return design.balanced(Batch(survey.backend, geometry, loaded, design.tables(geometry)))[0 if whole else 1]


def balancing(period: float, traces: np.ndarray) -> np.ndarray:
    """The gain against time that brings traces (..., T) to one level. `period` is in samples."""
    rows = traces.reshape(-1, traces.shape[-1]).astype(float)
    energy, count = (smooth(each.sum(axis=0), BALANCE_PERIODS * period) for each in (rows**2, 1.0 * (rows != 0)))
    level = energy / (count + 1e-6 * count.max() + 1e-30)
    return single(1 / np.sqrt(level / (level.max() + 1e-300) + QUIETEST))


def _echo(survey: Sample, design: DesignWindow) -> float:
    """The lag of the strongest side lobe in the autocorrelation of the nearest traces."""
    band = survey.band
    balanced = zip(_balanced(design, survey, survey.geometry, survey.loaded), survey.geometry.traces, strict=False)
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


def _balance_of_plane_waves(parameters: DeconParameters, survey: Sample) -> np.ndarray:
    plan = decon_plan(parameters, survey)
    assert isinstance(plan, PlaneWaveDecon)
    spectra = plan.spectra(plan.conditioning.removed(survey.batch(plan.all_tables, 3))[0])
    steep = plan.waves.to_time(survey.backend, spectra)[:, : plan.waves.steep + 1]
    return balancing(survey.band.period / plan.waves.dt, steep)


def _with_stations(parameters: DeconParameters, survey: Sample, design: DesignWindow) -> DeconParameters:
    """An operator for each source and each receiver, from every trace of the survey."""
    first, taps = survey.band.count(parameters.gap), survey.band.count(parameters.length)
    spectra = StationSpectra(survey, first + taps, partial(_balanced, design, survey))

    def operators(side: str) -> StationOperators:
        lags = spectra.autocorrelations[side]
        filters = prediction_filters(survey.backend, lags[:, :taps].copy(), lags[:, first:], parameters.prewhitening)
        return StationOperators(places=spectra.places(side), filters=filters)

    return replace(parameters, sources=operators(SIDES[0]), receivers=operators(SIDES[1]))
