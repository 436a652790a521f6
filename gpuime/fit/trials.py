"""The next stage of a recipe, for which any number of candidates can be tried on the same gathers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from gpuime.backends import Backend
from gpuime.core.estimate import Estimate, Findings
from gpuime.fit.candidate import Candidate, with_what_is_assumed
from gpuime.fit.estimates.dips import DipSurvey
from gpuime.fit.estimates.horizons import window_of
from gpuime.fit.estimates.sample import Sample, Surface
from gpuime.fit.estimates.water import on_land
from gpuime.fit.matching.design import FilterDesign
from gpuime.fit.methods.base import Method
from gpuime.fit.sampling import Drawn, Sampler
from gpuime.fit.testbed import MOST_TRIAL, Testbed, left_by
from gpuime.predict.base import Plan
from gpuime.predict.build import build, joined
from gpuime.predict.given import GivenPlan
from gpuime.predict.nature import Nature
from gpuime.predict.window import Window
from gpuime.recipe.predictors import GivenParameters, Predictor
from gpuime.recipe.recipe import Stage
from gpuime.recipe.survey import StationGrid
from gpuime.recipe.velocities import tabled

LARGE_GATHER = 450_000  # samples: with fewer, auto can try every candidate within 30 s on a core
Item = TypeVar("Item")
Result = TypeVar("Result")


class Trials:
    """On gathers that were `drawn` by a sampler, as the stages so far leave them."""

    def __init__(self, sampler: Sampler, drawn: Drawn, backend: Backend, predict_only: bool = False) -> None:
        self.sampler, self.drawn, self.backend, self.predict_only = sampler, drawn, backend, predict_only
        self.sample = sampler.sample_of(backend, *drawn)

    @cached_property
    def testbed(self) -> Testbed:
        """The gathers on which every candidate is scored."""
        return Testbed(self.sampler, self.sample)

    @property
    def dips(self) -> DipSurvey:
        """The slopes at some places."""
        return self.dips_for(self.sample.settings.supergather)

    def dips_for(self, supergather: int) -> DipSurvey:
        """The same for supergathers of that width, within which a dip does harm too."""
        pipeline, sample = self.sampler.pipeline, self.sample.with_settings(supergather=supergather)
        key = (id(pipeline.source), id(pipeline.index), supergather)
        return self.sampler.slopes(key, lambda: self.sampler.dips(sample))

    def candidate(self, method: Method, sample: Sample, name: str = "") -> Candidate:
        """Estimated from a variant of the sample, with a first design of its subtraction."""
        found = self.stage_of(method, [part._estimate(sample) for part in method._parts])
        stage = found.value
        if isinstance(stage.predictors[0], GivenParameters):
            plan: Plan = self.given(Nature())
        else:
            plan = joined([build(each, sample) for each in stage.predictors], method.label, sample)
        return self.designed(name or method.label, method, sample, found, plan)

    def stage_of(
        self, method: Method, parts: Sequence[Estimate[Predictor]], grid: StationGrid | None = None
    ) -> Estimate[Stage]:
        """A stage of those predictors, with no matching yet."""
        found, sampler, sample = Findings(), self.sampler, self.sample
        for part, estimate in zip(method._parts, parts, strict=True):
            prefix = f"{part.label} " * (len(parts) > 1)
            found.adopt(replace(estimate, described={prefix + key: value for key, value in estimate.described.items()}))
        picked_again = sample.settings.velocity is None and sampler.picks is None
        reflections = sampler.known or sample.reflections(
            tabled(sample.velocity, given=False) if picked_again else None
        )
        predictors: Any = tuple(estimate.value for estimate in parts)
        window = found.adopt(window_of(sample))
        stage = Stage(
            method=method.label,
            applied=True,
            reflections=reflections,
            grid=grid,
            predictors=predictors,
            window=window,
        )
        return found.estimate(stage)

    def given(self, nature: Nature) -> GivenPlan:
        """The plan for the models that are read beside the data."""
        plan = GivenPlan(self.sample, nature, len(self.sampler.pipeline.companions))
        if not nature.true_phase:
            plan.units = np.median(plan.ratios(self.sample.geometry), axis=0)
        return plan

    def designed(self, name: str, method: Method, sample: Sample, found: Estimate[Stage], plan: Plan) -> Candidate:
        """A candidate whose plan is made."""
        plan.stage_window = Window(found.value.window, self.sample) if found.value.window else None
        testbed, design = None if self.predict_only else self.testbed, None
        if testbed and with_what_is_assumed(plan, sample).matched:
            design = FilterDesign(self.backend, self.sample.band, sample.settings, testbed.trial(plan), plan.nature)
        candidate = Candidate(name, method, sample, found, plan, testbed, design)
        if not design:  # it has no score until it is assessed
            candidate.finish()
        return candidate

    def designed_again(self, old: Candidate) -> Candidate:
        """The candidate with a new first design, on the testbed as it is now."""
        return replace(self.designed(old.name, old.method, old.sample, old.found, old.plan), fallback=old.fallback)

    def each(self, trial: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Several trials, on threads of their own unless the gathers are large."""
        if len(items) < 2 or self.has_large_gathers:
            return list(map(trial, items))
        _ = self.testbed.planted, self.sample.wells  # all of them need these, and all threads can help to make them
        return self.backend.each(trial, items)

    @property
    def has_large_gathers(self) -> bool:
        """Whether a trial takes seconds and hundreds of megabytes."""
        extent = self.sampler.pipeline.index.extent
        return extent.fold * extent.samples > LARGE_GATHER

    def look_further(self) -> bool:
        """Takes more places for the testbed, if there are any. One earth holds only some hundred independent samples.

        On a noisy line of 24 earths that takes an open verdict from 1.8 to 3.9, and the attenuation from 0 to 0.8 dB.
        """
        sampler, many = self.sampler, MOST_TRIAL // 2
        if sampler.pipeline.companions or len(self.testbed.gathers) > many or len(sampler.well_filled) < 2 * MOST_TRIAL:
            return False
        self.testbed = Testbed(sampler, self.sample, sampler.spread(MOST_TRIAL))
        return len(self.testbed.gathers) > many

    def sampler_after(self, stage: Stage, plan: Plan) -> Sampler:
        """Of what a stage leaves. Automatic velocities are picked again there, with fewer multiples to mislead them."""
        sampler = self.sampler
        surface = sampler.surface or (_surface(stage, self.sample) if plan.applies else None)
        return replace(sampler, pipeline=sampler.pipeline.then(plan), picks=None, known=None, surface=surface)

    def left_by(self, plan: Plan) -> Drawn:
        """The sample's gathers as that plan leaves them, for the next stage."""
        packed, loaded = self.drawn
        return packed, left_by(plan, packed, len(self.sampler.pipeline.plans), loaded, self.backend)


def _surface(stage: Stage, sample: Sample) -> Surface | None:
    """What the stage's gathers have shown of the surface multiples, if anything."""
    for predictor in stage.predictors:
        if (sea := getattr(predictor, "sea", None)) and sea.found and not sample.why_no_moveout:
            return Surface() if on_land(sample) else Surface(predictor.amplitudes.gain)  # type: ignore[union-attr]
    return None
