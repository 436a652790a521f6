"""Candidates for a stage in the shot domain. Their matching is designed on the tiles of a few gathers."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gpuime.apply.shots import Stagewise
from gpuime.apply.sources import Rekeyed
from gpuime.core.errors import require
from gpuime.core.estimate import Estimate
from gpuime.fit.candidate import Candidate
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.estimates.shots import ShotSample, middle_of, station_grid
from gpuime.fit.methods.base import Method
from gpuime.fit.sampling import Sampler
from gpuime.fit.testbed import trial_gathers
from gpuime.fit.trials import Trials
from gpuime.predict.areal.layout import SIDES, Box, Layout
from gpuime.predict.areal.shots import Shots
from gpuime.predict.given import GivenPlan
from gpuime.predict.nature import Nature
from gpuime.recipe.part import rounded
from gpuime.recipe.recipe import Stage
from gpuime.recipe.survey import StationGrid


class ShotTrials:
    """`by_cmp` has the CMP gathers that the `earlier` stages leave. A `grid` is that of an earlier fit."""

    def __init__(
        self, by_cmp: Trials, stages: Stagewise, earlier: tuple[Stage, ...], grid: StationGrid | None = None
    ) -> None:
        why = by_cmp.sample.why_no_moveout
        require(not why, f"--domain shot needs prestack gathers, but {why}.")
        self.by_cmp, self.stages, self.earlier, self.tiles = by_cmp, stages, earlier, stages.tiles(earlier)
        self.middle = middle_of(by_cmp.sample, stages.frame)
        self.grid = grid or self._grid()

    def _grid(self) -> StationGrid:
        frame, matched_by = self.stages.frame, self._matched_by()
        table = self.tiles.within(self.middle + frame.farthest * np.array([[-0.5], [0.5]]))[1]
        fold = self.stages.gathered_by(matched_by).extent.typical_fold
        return station_grid(self.by_cmp.sample, frame, frame.pairs(table), matched_by, fold)

    def _matched_by(self) -> Any:
        """By CMP over an area. Otherwise by shot, unless receiver gathers are far better filled, as from nodes."""
        source = self.stages.source
        if self.by_cmp.sample.extent.is_3d and not isinstance(source, Rekeyed):
            return "cmp"
        shots, receivers = (len(Rekeyed(source, lambda table, side=side: table[side]).codes) for side in SIDES)  # type: ignore[misc]
        return "receiver" if shots > 2 * receivers else "shot"

    @cached_property
    def sampler(self) -> Sampler:
        """Of the gathers in which the predictions are matched, without those predictions."""
        stages, by_cmp = self.stages, self.by_cmp
        pipeline = stages.builder.pipeline(stages.left_by(self.earlier), index=stages.gathered_by(self.grid.matched_by))
        settings = replace(by_cmp.sample.settings._without_wells, supergather=1)
        sampler = Sampler(
            replace(pipeline, supergather=1),
            settings,
            horizon=by_cmp.sample.horizon,
            picks=by_cmp.sample.velocities,
            known=by_cmp.sample.reflections(None),
        )
        # Over an area, a few traces cost a good share of their tile, so all are taken from the middle.
        return replace(sampler, only=sampler.central()) if self.grid.matched_by == "cmp" else sampler

    def estimated(self, method: Method, sample: Sample) -> Estimate[Stage]:
        """From a variant of the CMP sample, and from the traces around the middle of the survey."""
        work, host = self.stages.work, self.by_cmp.backend

        def load(layout: Layout, tile: Box, around: Box) -> Shots:
            return self.tiles.load(layout, tile, around, host, work.memory, work.observer)[0]

        shots = ShotSample(
            sample, Layout.of(sample, self.stages.frame, self.tiles.stations, self.grid), self.middle, load
        )
        with np.errstate(under="ignore"):
            parts = [
                part._estimate_by_shot(shots) if part._by_shot else part._estimate(sample) for part in method._parts
            ]
        found = self.by_cmp.stage_of(method, parts, self.grid)
        return replace(found, value=rounded(found.value))  # as a run will have it, which can then use the same tiles

    def candidate(
        self, method: Method, sample: Sample, name: str = "", found: Estimate[Stage] | None = None
    ) -> Candidate:
        """With a first design of its subtraction. `found` is its stage, if that is estimated already."""
        found, backend, sampler = found or self.estimated(method, sample), self.by_cmp.backend, self.sampler
        if self.by_cmp.predict_only:
            return Candidate(name or method.label, method, sample, found, GivenPlan(sample, Nature(), 1), None, None)
        drawn, index = sampler.draw(backend, 1), sampler.pipeline.index
        assert drawn
        looked_at = np.union1d(drawn[0].geometry.keys["number"], trial_gathers(sampler)).astype(int)
        models = self.stages.models(self.earlier, found.value, np.sort(index.traces(looked_at)))
        sampler = replace(sampler, pipeline=replace(sampler.pipeline, companions=models.stored))
        matching = Trials(sampler, sampler.draw(backend, 1) or drawn, backend)
        return matching.designed(name or method.label, method, sample, found, matching.given(models.nature))
