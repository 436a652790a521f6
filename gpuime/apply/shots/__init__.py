"""Recipes with a shot-domain stage. Such a stage needs traces from far around, so each runs to the end before the next.

A stage is one or more jobs, which run on workers and resume as any other does. A job is named by a digest of all that
it depends on, so the tiles that a fit has predicted are not predicted again when its recipe is applied.
"""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gpuime.apply.belief import Belief, midpoints_of
from gpuime.apply.building import Builder, with_its_subtraction
from gpuime.apply.index import Index, build_index
from gpuime.apply.job import Job
from gpuime.apply.pipeline import Pipeline
from gpuime.apply.shots.stored import Removed, Stored
from gpuime.apply.shots.tiles import Images, TileJob, Tiles
from gpuime.apply.shots.work import Work
from gpuime.apply.sources import Rekeyed, Source
from gpuime.apply.thin import by_node, by_station
from gpuime.core.depths import DepthTraces
from gpuime.core.errors import require
from gpuime.predict.areal.layout import Frame, Layout
from gpuime.predict.build import build, build_by_shot
from gpuime.predict.given import GivenPlan, VerbatimPlan
from gpuime.predict.nature import Nature
from gpuime.recipe.files import plain
from gpuime.recipe.predictors import Predictor, UpdownParameters, WedeconShotParameters
from gpuime.recipe.recipe import Stage
from gpuime.recipe.survey import Acquisition, Axes

BINS_A_SPREAD = 50  # of midpoints, for traces that have no CDP numbers
SIDE_OF = {"shot": "source_xy", "receiver": "receiver_xy"}


@dataclass(frozen=True)
class Models:
    """The predictions of one stage, and what is known of them."""

    stored: list[Stored]
    nature: Nature
    chosen: dict[str, Any]


def frame_of(source: Source, work: Work) -> Frame | None:
    """That of the source's own traces. None if none is live."""

    def frame() -> Frame | None:
        belief = Belief.of(source)
        return Frame.of(table[belief.holds(table)] for table in source.tables())

    return work.kept(("frame", id(source)), frame)


def with_cmps(source: Source, axes: Axes | None, work: Work) -> Source:
    """The source, with its midpoints binned if its traces have no CDP numbers."""

    def binned() -> Source:
        if not axes or _has_cmps(source):
            return source
        return Rekeyed(source, midpoints_of, axes.farthest / BINS_A_SPREAD + 1)

    return work.kept(("binned", id(source)), binned)


class Stagewise:
    """For a `source` that has CMPs, which the `builder` has indexed."""

    def __init__(
        self, source: Source, companions: Sequence[Source], acquisition: Acquisition, builder: Builder, work: Work
    ) -> None:
        assert acquisition.frame
        self.source, self.companions, self.builder, self.work = source, companions, builder, work
        self.by_node, self.frame = acquisition.by_node, Frame.along(acquisition.frame)
        self.images: dict[Path, DepthTraces] = {}  # that are to be written
        if (own := frame_of(getattr(source, "source", source), work)) and self.frame.straight:
            require(own.straight, "The recipe is for a straight 2D line, but these traces cover an area. Fit it again.")
            self.frame = self.frame if self.frame.holds(own) else replace(own, farthest=self.frame.farthest)
        self.frame = replace(self.frame, farthest=min(self.frame.farthest, builder.preparation.max_offset or np.inf))

    def last_job(
        self,
        recorded: Source,
        stages: Sequence[Stage],
        predict_only: bool,
        selected: np.ndarray | None,
        images: Sequence[Path],
    ) -> tuple[Pipeline, list[dict[str, Any]]]:
        """It matches the prediction of a lone stage, or subtracts what a chain has found in the `recorded` traces.

        Also returns what the run prints of each stage.
        """
        waiting = list(images)
        if len(stages) == 1:
            pipeline = self.stage((), stages[0], predict_only, selected, waiting)
            return pipeline, [pipeline.plans[0].chosen]
        if selected is not None:
            self.work.observer.say("Each stage of a chain needs all that the last has left, whatever is selected.")
        chosen = [self.stage(stages[:n], stage, images=waiting).plans[0].chosen for n, stage in enumerate(stages)]
        last = next(stage for stage in reversed(stages) if stage.grid)
        index, removed = self.matching_index(last), Removed(recorded, self.left_by(stages))
        pipeline = replace(self.builder.pipeline(recorded, [removed], index), supergather=1)
        return pipeline.then(VerbatimPlan(self.builder.survey(last, index), Nature(), 1)), chosen

    def left_by(self, stages: Sequence[Stage]) -> Source:
        """The traces after those stages, which are run to the end."""
        if not stages:
            return self.source
        if not stages[-1].applied:
            return self.left_by(stages[:-1])
        name = self._name(stages, "left")

        def run() -> Stored:
            job = Job(self.stage(stages[:-1], stages[-1]), left := self.work.traces(name, self.source), None)
            self.work.run(name, job, f"Gathers of {stages[-1].method}")
            return left

        return self.work.kept(("finished", name), run)

    def stage(
        self,
        earlier: Sequence[Stage],
        stage: Stage,
        predict_only: bool = False,
        selected: np.ndarray | None = None,
        images: list[Path] | None = None,
    ) -> Pipeline:
        """The job that subtracts a stage's multiples. Its depth images are written to the first of `images`."""
        if not stage.by_shot:
            pipeline = self.of_gathers(earlier, isinstance(stage.predictors[0], UpdownParameters))
            return pipeline.then(self.builder.plan(stage, pipeline))
        index = self.matching_index(stage)
        wanted = None if selected is None else np.sort(index.traces(index.gathers_of(selected)))
        unused = not (stage.applied or predict_only or images)
        models = self.models(earlier, stage, np.zeros(0, int) if unused else wanted, images)
        pipeline = replace(self.of_models(earlier, stage, models), predict_only=predict_only)
        survey, count = self.builder.survey(stage, index), len(models.stored)
        plan = VerbatimPlan(survey, Nature(), count) if predict_only else GivenPlan(survey, models.nature, count)
        plan.chosen |= models.chosen
        return pipeline.then(with_its_subtraction(plan, stage, survey, pipeline))

    def of_gathers(self, earlier: Sequence[Stage], on_nodes: bool = False) -> Pipeline:
        """What the earlier stages leave, by CMP or by node, with no plans yet."""
        nodes = self.work.kept("nodes", lambda: by_node(self.source)) if on_nodes and self.by_node else None
        return self.builder.pipeline(self.left_by(earlier), self.companions, nodes and self._as_long(nodes))

    def of_models(self, earlier: Sequence[Stage], stage: Stage, models: Models) -> Pipeline:
        """The same with a stage's predictions beside it, in the gathers in which they are matched."""
        return replace(
            self.builder.pipeline(self.left_by(earlier), models.stored, self.matching_index(stage)), supergather=1
        )

    def matching_index(self, stage: Stage) -> Index:
        """The gathers in which a shot-domain stage is matched."""
        assert stage.grid
        return self.gathered_by(stage.grid.matched_by)

    def gathered_by(self, kind: str) -> Index:
        """By "cmp", "shot" or "receiver"."""
        if kind == "cmp":
            return self.builder.index
        index = self.work.kept(
            (kind, id(self.source)), lambda: by_station(self.source, build_index(self.source), SIDE_OF[kind])
        )
        require(index, f"All traces share one {kind}, and are too many for a gather. Check the coordinates.")
        return self._as_long(replace(index, sorting="by shot"))

    def _as_long(self, index: Index) -> Index:
        return replace(index, extent=replace(index.extent, samples=self.builder.index.extent.samples))

    def tiles(self, earlier: Sequence[Stage]) -> Tiles:
        """Of what the earlier stages leave."""
        reader = self.builder.pipeline(self.left_by(earlier))
        return self.work.kept(self._name(earlier, "tiles"), lambda: Tiles(reader, self.frame, self.work.folder))

    def models(
        self, earlier: Sequence[Stage], stage: Stage, wanted: np.ndarray | None, images: list[Path] | None = None
    ) -> Models:
        """Of all predictors of a stage, for the traces whose numbers are `wanted`, or for all."""
        parts = [
            self._by_shot(earlier, stage, each, wanted, images) if each.by_shot else self._by_cmp(earlier, stage, each)
            for each in stage.predictors
        ]
        if len(parts) == 1:
            return parts[0]
        named = zip(stage.method.split("+"), parts, strict=False)
        chosen = {f"{name} {key}": value for name, part in named for key, value in part.chosen.items()}
        return Models([model for part in parts for model in part.stored], Nature(), chosen)

    def _by_cmp(self, earlier: Sequence[Stage], stage: Stage, predictor: Predictor) -> Models:
        name, pipeline = self._name(earlier, "model", stage.reflections, predictor), self.of_gathers(earlier)
        plan, model = build(predictor, self.builder.survey(stage)), self.work.traces(name, self.source)
        job = Job(replace(pipeline, predict_only=True).then(plan), None, model)
        self.work.run(name, job, f"Gathers of {stage.method}")
        return Models([model], Nature(), plan.chosen)

    def _by_shot(
        self,
        earlier: Sequence[Stage],
        stage: Stage,
        predictor: Predictor,
        wanted: np.ndarray | None,
        images: list[Path] | None,
    ) -> Models:
        assert stage.grid
        work, tiles, has_image = self.work, self.tiles(earlier), isinstance(predictor, WedeconShotParameters)
        with np.errstate(under="ignore"):
            plan = build_by_shot(
                predictor, Layout.of(self.builder.survey(stage), self.frame, tiles.stations, stage.grid)
            )
        path = images.pop(0) if images and has_image else None
        wanted = None if path else wanted
        depends, only = (stage.reflections, stage.grid, predictor), None  # the traces within the tiles that hold them
        if wanted is not None and not (plan.whole_tiles or work.needs_every_trace):
            only = self._predicted_with(wanted, stage, self._name(earlier, "traces", *depends))
        name = self._name(earlier, "tiles", *depends, only)
        stored = [work.traces(f"{name}-{model}", self.source, only) for model in range(plan.model_count)]
        pictures = work.kept(("images", name), lambda: Images(work.folder, name)) if has_image else None
        job = TileJob(tiles, plan, stored, pictures, work.memory, work.observer, only)
        work.run(name, job, f"Tiles of {stage.method}", None if wanted is None else job.holding(wanted))
        if pictures and path:
            self.images[path] = pictures.joined()
        nature = plan.nature if plan.layout.gain is None else replace(plan.nature, gain=plan.layout.gain)
        return Models(stored, nature, plan.chosen)

    def _predicted_with(self, wanted: np.ndarray, stage: Stage, name: str) -> np.ndarray:
        """Those traces, and any that the run will need. Much of a tile's work is the same for few as for many."""
        known = self.work.kept(name, list)
        if not (known and np.isin(wanted, known[-1]).all()):
            index, needs = self.matching_index(stage), self.work.needs
            known.append(
                wanted
                if needs is None or not len(wanted)
                else np.union1d(wanted, index.traces(index.gathers_of(needs)))
            )
        return known[-1]

    def _name(self, earlier: Sequence[Stage], kind: str, *more: Any) -> str:
        depends = (self.builder.preparation, tuple(earlier), *more)
        return f"{len(earlier) + 1}-{kind}-{hashlib.sha256(json.dumps(plain(depends)).encode()).hexdigest()[:12]}"


def _has_cmps(source: Source) -> bool:
    first = None
    for table in source.tables():
        keys = table[["cdp", "inline", "crossline"]]
        first = keys[:1].copy() if first is None else first
        if (keys != first).any():
            return True
    return False
