"""The shot domain in the middle of a survey, scored beside a CMP form on the same gathers."""

from dataclasses import dataclass, replace
from functools import cached_property

import msgspec
import numpy as np

from gpuime.apply.building import Builder
from gpuime.apply.packing import pack
from gpuime.apply.shots import Models, Stagewise, frame_of
from gpuime.apply.shots.work import Work
from gpuime.core.estimate import Estimate
from gpuime.fit.candidate import Candidate
from gpuime.fit.estimates.environment import Environment
from gpuime.fit.matching.design import FilterDesign
from gpuime.fit.matching.planted import Score
from gpuime.fit.matching.trial import Trial
from gpuime.fit.methods.base import Method
from gpuime.fit.sampling import Sampler
from gpuime.fit.shot_trials import ShotTrials
from gpuime.fit.testbed import Testbed
from gpuime.fit.trials import Trials
from gpuime.predict.areal.layout import Frame
from gpuime.predict.nature import Nature
from gpuime.recipe.part import rounded
from gpuime.recipe.recipe import Stage
from gpuime.recipe.survey import Acquisition

LINE_GATHERS = 4  # that are scored on a line
LINE_REACH = 0.25  # of the farthest offset, either side of the middle, within which they lie: so one tile holds them


@dataclass(frozen=True, eq=False)
class Tested:
    """A prediction, with a first design of its subtraction on the gathers in the middle."""

    name: str
    design: FilterDesign
    method: Method
    source: str
    at_sea: bool
    found: Estimate[Stage] | None = None  # None for the CMP form
    elsewhere: Score | None = None  # of a CMP form over the whole survey, where the dips may be steeper

    @property
    def score(self) -> Score:
        """The score of its design, or its score elsewhere if that is lower."""
        return min(self.design.score, self.elsewhere or self.design.score, key=lambda score: score.decibels)


class ShotDomain:
    """Tries the shot domain for the first stage, against the CMP forms that `by_cmp` has tried."""

    def __init__(self, by_cmp: Trials, acquisition: Acquisition, work: Work) -> None:
        self.by_cmp, self.work, self._acquisition = by_cmp, work, acquisition
        self.source, self.index = by_cmp.sampler.pipeline.source, by_cmp.sampler.pipeline.index

    @cached_property
    def problem(self) -> str:
        """Why it cannot be tried. Empty if it can."""
        sample = self.by_cmp.sample
        traces = sample.geometry.traces[sample.geometry.traces["live"]]
        if sample.why_no_moveout or sample.settings.nmo_applied or self.index.regrouped:
            return "it needs the raw gathers of a whole line"
        if (traces["source_xy"] == traces["receiver_xy"]).all():
            return "the traces have no coordinates"
        if not sample.extent.is_3d and not ((frame := Frame.of([traces])) and frame.straight):
            return "the traces cover an area, but have no inline and crossline numbers"
        return ""

    @cached_property
    def acquisition(self) -> Acquisition:
        """The acquisition, with the frame in which the stations lie."""
        frame = frame_of(self.source, self.work)
        assert frame
        axes = rounded(frame.tabled())
        axes = msgspec.structs.replace(axes, straight=axes.straight and not self.index.extent.is_3d)
        return msgspec.structs.replace(self._acquisition, frame=axes)

    @cached_property
    def trials(self) -> ShotTrials:
        """Trials at the file's sample rate, with the screening and the velocities of the CMP forms."""
        old, backend = self.by_cmp.sampler, self.by_cmp.backend
        assert old.preparation
        changes = {"working_samples": self.acquisition.samples, "supergather": 1}
        preparation = rounded(msgspec.structs.replace(old.preparation, **changes))
        builder, settings = Builder(preparation, self.index, backend), replace(old.settings, supergather=1)
        sampler = Sampler(
            builder.pipeline(self.source), settings, preparation, old.horizon, old.breaks, picks=old.picks
        )
        drawn = sampler.draw(backend, 1)
        assert drawn
        stages = Stagewise(self.source, [], rounded(self.acquisition), builder, self.work)
        return ShotTrials(Trials(sampler, drawn, backend), stages, ())

    @cached_property
    def _testbed(self) -> Testbed:
        sampler, index = self.by_cmp.sampler, self.index
        if index.extent.is_3d:
            return Testbed(sampler, self.by_cmp.sample, sampler.central())
        good = sampler.well_filled
        middle = len(good) // 2
        reach = LINE_REACH * index.extent.farthest / sampler.spacings(good[middle])[1]
        places = np.clip(middle + np.linspace(-reach, reach, LINE_GATHERS), 0, len(good) - 1)
        return Testbed(sampler, self.by_cmp.sample, good[np.unique(places.round().astype(int))])

    def of_gathers(self, rival: Candidate) -> Tested:
        """A CMP form, on the same gathers as the others."""
        design = self._design(self._testbed.trial(rival.plan), rival.plan.nature)
        return Tested(rival.name, design, rival.method, rival.sample.settings.source, rival.at_sea, None, rival.score)

    def tested(self, name: str, method: Method, source: str) -> Tested:
        """A shot-domain method, with a "point" or a "line" source."""
        found = self.trials.estimated(method, self.trials.by_cmp.sample.with_settings(source=source))
        numbers = self._testbed.traces
        models = self.trials.stages.models((), found.value, np.unique(numbers[numbers >= 0]))
        at_sea = bool(Environment.of(self.by_cmp.sample).marine)
        return Tested(name, self._design(self._trial(models), models.nature), method, source, at_sea, found)

    def candidate(self, winner: Tested) -> Candidate:
        """With the same parameters, and a design of its subtraction on the gathers in which a run matches it."""
        sample = self.trials.by_cmp.sample.with_settings(source=winner.source)
        return self.trials.candidate(winner.method, sample, winner.name, winner.found)

    def _design(self, trial: Trial, nature: Nature) -> FilterDesign:
        sample = self.by_cmp.sample
        return FilterDesign(sample.backend, sample.band, sample.settings, trial, nature)

    def _trial(self, models: Models) -> Trial:
        """The stored predictions at the scale and the rate of the testbed, with any gain taken out."""
        testbed, backend, rate = self._testbed, self.by_cmp.backend, self.by_cmp.sampler.pipeline.rate
        count, fold = testbed.data.shape[:2]
        dense = np.zeros((count, len(models.stored), fold, self.acquisition.samples), np.float32)
        for number, gather in enumerate(testbed.gathers):
            packed = pack(self.source, models.stored, self.index, gather.geometry.keys["number"][:1], backend)
            assert packed.companions is not None
            scales = packed.geometry.companion_scales[0, :, None, None] / gather.geometry.scales[0]
            dense[number, :, : len(gather.own)] = np.nan_to_num(packed.companions[0] * scales)
        trial, gain = testbed.trial_of(rate.down(backend, dense) if rate else dense), models.nature.gain
        if gain is None:
            return trial
        return trial.divided_by(rate.down(backend, gain[None].astype(np.float32))[0] if rate else gain)
