"""The preparation of a survey: its screen, its velocities, and the rate at which it is worked on.

The screen needs the band and the velocities, which bad traces would spoil. So a first one, which needs no velocities,
clears the sample for them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gpuime import backends
from gpuime.apply.building import Builder
from gpuime.apply.index import Index
from gpuime.apply.pipeline import Pipeline
from gpuime.apply.sources import Source
from gpuime.backends import Backend
from gpuime.conditioning.screening import Screen
from gpuime.conditioning.screening.ground_roll import GroundRoll
from gpuime.core.errors import require
from gpuime.core.settings import Settings
from gpuime.fit.estimates.first_reflection import horizon_of
from gpuime.fit.estimates.ground_roll import find_ground_roll
from gpuime.fit.estimates.sample import GATHERS_A_PICK, Sample
from gpuime.fit.sampling import Sampler
from gpuime.recipe.part import rounded
from gpuime.recipe.survey import GroundRollFan, Preparation, Screening
from gpuime.recipe.velocities import tabled
from gpuime.signal.rate import FINE_CYCLES, Rate
from gpuime.signal.spectrum import BAND_TRACES, Band, band_above_swell

LEAST_STRIDE = 1.2  # the way down and back up costs about as much as a sixth of the work on samples
LEAST_CYCLES = 16  # of the highest frequency in a record: with fewer, its filter is as long as the record
SWING = 0.15  # the deepest trough of an autocorrelation, over its peak: a Ricker wavelet has 0.6, and envelopes 0
LOPSIDED = 5  # times further above its median than below: no wavelet swings so, and the envelope of sparse events does
NOTABLE = 0.05  # of a trace's strongest event: fainter first breaks are muted too, but may be a modelling artefact


def prepared(
    source: Source,
    index: Index,
    settings: Settings,
    beside: Backend | None = None,
    cycles: float = 0,
    companions: Sequence[Source] = (),
    to_process: bool = False,
) -> Sampler:
    """A sampler of the screened gathers, with their preparation.

    It works at the rate that gives the highest frequency that many `cycles` in a sample, if the file's is finer.
    Traces that are `to_process` must be waveforms. Any can be looked at.
    """
    highest, backend = settings.max_frequency and settings.max_frequency * source.dt, backends.host(beside)
    _require_limits(index, settings, companions)
    rate = Rate(index.extent.samples, 1, highest) if highest else None
    pipeline = Pipeline(source, companions, index.within(settings.max_offset), settings.supergather, rate=rate)
    if not (drawn := (raw := Sampler(pipeline, settings)).draw(backend, 1)):
        return raw

    def through(screen: Screen, sampler: Sampler = raw) -> Sample:
        packed = replace(drawn[0], screen=screen, rate=sampler.pipeline.rate)
        return sampler.sample_of(backend, packed, packed.loaded)

    traces = np.concatenate([data for data, _ in raw.sample_of(backend, *drawn).gathers()])
    if to_process:
        _require_waveforms(traces)
    band, ground_roll = band_above_swell(traces, source.dt), None
    survey = through(Screen(band, None))
    if not (survey.extent.stacked or settings.nmo_applied):
        gathers = survey.gathers()
        ground_roll = find_ground_roll(gathers[:: max(len(gathers) // GATHERS_A_PICK, 1)], band)
        survey = through(Screen(band, None, ground_roll)) if ground_roll else survey
    flat, velocities = survey.is_flat, survey.velocities  # at the file's rate: coarser samples make the picks err more
    horizon = horizon_of(survey, len(index))
    picks = velocities if settings.velocity is None else None
    sampler = replace(raw, picks=picks, horizon=rounded(horizon.value), breaks=survey.breaks, doubts=horizon.doubts)

    if survey.extent.stacked or settings.subtraction == "least-squares":
        cycles = min(cycles, FINE_CYCLES)
    if (stride := cycles / (survey.band.high * band.dt)) >= LEAST_STRIDE:
        rate = Rate(band.samples, stride, highest)
        band, own = (replace(each, dt=rate.stride * each.dt, samples=rate.samples) for each in (band, survey.band))
        sampler = replace(sampler, pipeline=replace(sampler.pipeline, rate=rate), band=own)
        survey = through(Screen(band, None, ground_roll and replace(ground_roll, band=band)), sampler)

    preparation = Preparation(
        working_samples=band.samples,
        nmo_applied=settings.nmo_applied,
        supergather=settings.supergather,
        lattice=1,
        max_frequency=settings.max_frequency,
        max_offset=settings.max_offset,
        screening=_screening(band, None if flat else survey, ground_roll),
        velocities=tabled(velocities.value, settings.velocity is not None, in_words(settings.velocity_headers)),
        first_reflection=sampler.horizon,
    )
    pipeline = Builder(preparation, index, backend, velocities.value).pipeline(source, companions)
    return replace(sampler, pipeline=pipeline, preparation=preparation)


def _require_limits(index: Index, settings: Settings, companions: Sequence[Source]) -> None:
    extent, nearest = index.extent, float(np.nanmin(index.distances[:, 0], initial=np.inf))
    if settings.max_frequency:
        require(not companions, "--max-frequency is for methods that read one file. Filter the files first.")
        lowest = LEAST_CYCLES / (extent.samples * extent.dt)
        require(settings.max_frequency >= lowest, f"--max-frequency must be at least {lowest:.3g} Hz for this record.")
    if settings.max_offset:
        require(settings.max_offset > nearest, f"--max-offset leaves no gather: the nearest offset is {nearest:g} m.")


def _require_waveforms(traces: np.ndarray) -> None:
    """An envelope is never negative. Nor is a waveform on a large bias, but that swings about its mean."""
    if traces.min() < 0 or not np.ptp(traces, axis=1).any():
        return
    swings = traces[:: len(traces) // BAND_TRACES + 1].astype(float)
    swings -= swings.mean(axis=1, keepdims=True)
    lags = np.fft.irfft((np.abs(np.fft.rfft(swings, 2 * traces.shape[1])) ** 2).sum(axis=0))
    middle = np.median(swings)
    is_even = swings.max() - middle < LOPSIDED * (middle - swings.min())
    require(
        (is_even and lags[: traces.shape[1] // 8 + 1].min() < -SWING * lags[0]) or np.mean(traces == 0) > 0.5,
        "The samples are never negative, so they are envelopes, as a sub-bottom profiler stores. An envelope has lost "
        "the phase by which multiples are predicted. Give the waveforms, which are often called the raw or real data.",
    )


def _screening(band: Band, survey: Sample | None, ground_roll: GroundRoll | None) -> Screening:
    """There is no `survey` where the gathers are flat: they have neither first breaks nor ground roll."""
    breaks, fan = survey and survey.breaks, None
    if survey and ground_roll:
        fastest, slowest = (1 / each for each in ground_roll.slownesses)
        fan = GroundRollFan(
            speeds=(slowest, fastest), peak_frequency=1 / ground_roll.period, highest_frequency=ground_roll.highest
        )
    return Screening(
        peak_frequency=band.peak,
        highest_frequency=band.high,
        flat=survey is None,
        first_breaks=(breaks.end, breaks.offset) if breaks and breaks.strength > NOTABLE else None,
        ground_roll=fan,
    )


def in_words(pairs: Mapping[str, object] | str | None) -> str | None:
    """Header words or a well's place, as on the command line."""
    return ",".join(f"{key}={value}" for key, value in pairs.items()) if isinstance(pairs, Mapping) else pairs
