"""The screen for a survey.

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
from gpuime.signal.spectrum import band_above_swell
from gpuime.survey.ground_roll import find_ground_roll
from gpuime.survey.sample import GATHERS_A_PICK, Survey


def screened(pipeline: Pipeline, beside: Backend | None = None) -> Pipeline:
    """The pipeline, which has no plans yet, with its screen and with the velocities that were picked on the way."""
    backend, sampler = backends.host(beside), Sampler(pipeline)
    if not (sample := sampler.sample(backend, 1)):
        return pipeline

    def through(screen: Screen) -> Survey:
        packed = replace(sample[0], screen=screen)
        return sampler.survey_of(backend, packed, packed.loaded)

    traces = np.concatenate([data for data, _ in sampler.survey_of(backend, *sample).gathers()])
    band, ground_roll = band_above_swell(traces, pipeline.source.dt), None
    survey = through(Screen(band, None))
    if not (survey.extent.stacked or survey.settings.nmo_applied):
        gathers = survey.gathers()
        ground_roll = find_ground_roll(gathers[:: max(len(gathers) // GATHERS_A_PICK, 1)], band)
        survey = through(Screen(band, None, ground_roll)) if ground_roll else survey
    if survey.settings.nmo_applied or survey.why_no_moveout:
        return replace(pipeline, screen=Screen(band, None), picked=survey.picked)
    screen = Screen(band, survey.moveout, ground_roll)
    return replace(pipeline, screen=screen, picked=survey.picked, first_breaks=survey.breaks)
