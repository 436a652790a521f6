"""The screen for a survey, and the rate at which it is worked on.

The screen needs the band and the velocities, which bad traces would spoil. So a first one, which needs no velocities,
clears the sample for them.
"""

from dataclasses import replace

import numpy as np

from gpuime import backends
from gpuime.backends import Backend
from gpuime.conditioning.screening import Screen
from gpuime.engine.pipeline import Pipeline
from gpuime.engine.sampling import Sampler
from gpuime.signal.rate import FINE_CYCLES, Rate
from gpuime.signal.spectrum import band_above_swell
from gpuime.survey.ground_roll import find_ground_roll
from gpuime.survey.sample import GATHERS_A_PICK, Survey

LEAST_STRIDE = 1.2  # the way down and back up costs about as much as a sixth of the work on samples


def screened(pipeline: Pipeline, beside: Backend | None = None, cycles: float = 0) -> Pipeline:
    """The pipeline, which has no plans yet, with its screen and with the velocities that were picked on the way.

    It works at the rate that gives the highest frequency that many `cycles` in a sample, if the file's is finer.
    """
    backend, sampler = backends.host(beside), Sampler(pipeline)
    if not (sample := sampler.sample(backend, 1)):
        return pipeline

    def through(screen: Screen) -> Survey:
        packed = replace(sample[0], screen=screen, rate=sampler.pipeline.rate)
        return sampler.survey_of(backend, packed, packed.loaded)

    traces = np.concatenate([data for data, _ in sampler.survey_of(backend, *sample).gathers()])
    band, ground_roll = band_above_swell(traces, pipeline.source.dt), None
    survey = through(Screen(band, None))
    if not (survey.extent.stacked or survey.settings.nmo_applied):
        gathers = survey.gathers()
        ground_roll = find_ground_roll(gathers[:: max(len(gathers) // GATHERS_A_PICK, 1)], band)
        survey = through(Screen(band, None, ground_roll)) if ground_roll else survey
    flat = survey.is_flat
    pipeline = replace(pipeline, picked=survey.picked)  # at the file's rate: coarser samples make the picks err more
    if survey.extent.stacked or survey.settings.subtraction == "least-squares":
        cycles = min(cycles, FINE_CYCLES)
    if (stride := cycles / (survey.band.high * band.dt)) >= LEAST_STRIDE:
        rate = Rate(band.samples, stride)
        band, own = (replace(each, dt=rate.stride * each.dt, samples=rate.samples) for each in (band, survey.band))
        sampler = Sampler(pipeline := replace(pipeline, rate=rate, band=own))
        ground_roll = ground_roll and replace(ground_roll, band=band)
        survey = through(Screen(band, None, ground_roll))
    if flat:
        return replace(pipeline, screen=Screen(band, None))
    return replace(pipeline, screen=Screen(band, survey.moveout, ground_roll), first_breaks=survey.breaks)
