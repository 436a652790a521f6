"""Chains with a shot-domain stage. Such a stage needs traces from far around, so each runs to the end before the next.

A stage is one or more jobs, which run on workers and resume as any other does.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np

from gpuime import backends
from gpuime.core.errors import require
from gpuime.core.settings import Settings
from gpuime.engine.calibration import calibrate, looked_at
from gpuime.engine.index import Index, build_index
from gpuime.engine.job import Job
from gpuime.engine.observer import Observer
from gpuime.engine.pipeline import Pipeline
from gpuime.engine.sampling import Sampler
from gpuime.engine.screening import screened
from gpuime.engine.shots.stored import Removed, Stored
from gpuime.engine.shots.tiles import Images, TileJob, Tiles
from gpuime.engine.shots.work import Work
from gpuime.engine.sources import Rekeyed, Source
from gpuime.engine.thin import by_node, gathered
from gpuime.io.traces.depths import write_depths
from gpuime.methods.areal.layout import SIDES, Box, Frame, Layout, surveyed_pairs
from gpuime.methods.areal.shots import Shots
from gpuime.methods.base import Method
from gpuime.methods.given import Given, Verbatim
from gpuime.subtraction.trial import Nature
from gpuime.survey import checks
from gpuime.survey.wells import Wells

BINS_A_SPREAD = 50  # of midpoints, for traces that have no CDP numbers


class Stages:
    def __init__(
        self,
        source: Source,
        companions: Sequence[Source],
        settings: Settings,
        work: Work,
        selected: np.ndarray | None = None,
    ) -> None:
        """`selected` are the numbers of the traces that will be written, if not all."""
        require(not settings.nmo_applied, "--domain shot needs raw gathers. Undo the NMO, and drop --nmo-applied.")
        self.source, self.companions, self.settings, self.work = source, companions, settings, work
        self.chosen, self.verdicts = dict[str, dict[str, Any]](), dict[str, dict[str, Any]]()
        self.assessments = dict[str, dict[str, Any]]()
        self.warnings, self.frame = list[str](), Frame.of(source.tables())
        self.binned, self.wells = source, Wells()
        if self.frame and not _has_cmps(source):
            self.binned = Rekeyed(source, _midpoints, self.frame.farthest / BINS_A_SPREAD + 1)
        self.by_cmp, self.selected = gathered(self.binned), selected
        self.over_an_area = self.binned is source and self.by_cmp.extent.is_3d

    def pipeline(self, methods: Sequence[Method], predict_only: bool) -> Pipeline:
        """The last job: it matches the prediction of a lone stage, or subtracts what a chain has found."""
        if Sampler(Pipeline(self.binned, [], self.by_cmp, self.settings)).survey(backends.host()) is None:
            return Pipeline(self.source, [], self.by_station, self.settings, predict_only)
        if len(methods) == 1:
            final = self._stage(1, self.binned, methods[0], predict_only, self.selected)
        else:
            if self.selected is not None:
                self.work.observer.say("Each stage of a chain needs all that the last has left, whatever is selected.")
            left: Any = self.binned
            for number, method in enumerate(methods, 1):
                pipeline, left = (
                    self._stage(number, left, method, False),
                    self.work.traces(f"{number}-left", self.binned),
                )
                self.work.run(f"{number}-left", Job(pipeline, left, None), f"Gathers of {method.label}")
            final = Pipeline(self.source, [Removed(self.source, left)], self.by_station, self._alone, checked=False)
            final = screened(final)  # so that the run names the bad traces
            calibrate(final, [Verbatim()], self.work.backend)
            for method in (each for each in methods if each._by_node):  # a stage by shot has been given as the cure
                self.warnings = [each for each in self.warnings if not each.endswith(method._cure_for_dips)]
        final.chosen, final.verdicts, final.warnings = self.chosen, self.verdicts, list(dict.fromkeys(self.warnings))
        final.assessments, final.wells = self.assessments, self.wells
        return final

    @cached_property
    def by_station(self) -> Index:
        return _station_index(self.source)

    @property
    def _alone(self) -> Settings:
        return replace(self.settings._without_wells, supergather=1)

    def _stage(
        self, number: int, data: Source, method: Method, predict_only: bool, selected: np.ndarray | None = None
    ) -> Pipeline:
        self._number, self._earlier = number, set(self.chosen)
        if not method._by_shot:
            return self._per_cmp(data, method, predict_only)
        models, natures = list[Stored](), list[Nature | None]()
        index = self.by_cmp if self.over_an_area else self.by_station
        matching, wanted = Pipeline(data, [], index, self._alone, predict_only, checked=False), None
        if self.over_an_area:  # a prediction for a few traces costs a good share of their tile
            matching.trial = Sampler(matching).central()
        matching = screened(matching)
        if selected is not None:
            wanted = np.sort(index.traces(np.union1d(index.gathers_of(selected), looked_at(matching))))
        for place, part in enumerate(method._parts, 1):
            name = f"{number}-{place}"
            own, nature = (
                self._shot_models(name, data, part, wanted) if part._by_shot else self._cmp_models(name, data, part)
            )
            models, natures = [*models, *own], [*natures, nature]
        matching.companions = models
        method_of_models = (
            Verbatim() if predict_only else Given(nature=natures[0] if len(natures) == 1 else None, of=method.label)
        )
        calibrate(matching, [method_of_models], self.work.backend)
        self._note(method, matching.chosen.get(method.label, {}) if len(natures) == 1 else {}, matching)
        return matching

    def _per_cmp(self, data: Source, method: Method, predict_only: bool) -> Pipeline:
        index = (method._by_node and by_node(self.source)) or self.by_cmp
        pipeline = screened(Pipeline(data, self.companions, index, self.settings, predict_only))
        calibrate(pipeline, [method], self.work.backend)
        self._note(method, pipeline.chosen[method.label], pipeline)
        self.wells = pipeline.wells
        return pipeline

    def _cmp_models(self, name: str, data: Source, method: Method) -> tuple[list[Stored], Nature | None]:
        model = self.work.traces(name, self.source)
        self.work.run(name, Job(self._per_cmp(data, method, True), None, model), f"Gathers of {method.label}")
        return [model], None

    def predicted(self, method: Method, wanted: np.ndarray | None = None) -> tuple[list[Stored], Nature]:
        """A shot-domain method's models alone, for the `wanted` traces or for all, and what is known of them."""
        self._number, self._earlier = 1, set()
        return self._shot_models("1-1", self.binned, method, wanted)

    def _shot_models(
        self, name: str, data: Source, method: Method, wanted: np.ndarray | None
    ) -> tuple[list[Stored], Nature]:
        work, host = self.work, backends.host(self.work.backend)
        reader = screened(Pipeline(data, [], self.by_cmp, self.settings))
        survey = Sampler(reader).survey(host)
        assert survey is not None and self.frame is not None
        require(not survey.why_no_moveout, f"--domain shot needs prestack gathers, but {survey.why_no_moveout}.")
        self.warnings += checks.of_the_geometry(survey.extent, self.by_cmp.sorting)
        tiles = Tiles(
            reader, replace(self.frame, straight=self.frame.straight and not survey.extent.is_3d), survey, work.folder
        )

        def load(layout: Layout, tile: Box, around: Box) -> Shots:
            return tiles.load(layout, tile, around, host, work.memory, Observer())[0]

        with np.errstate(under="ignore"):
            plan = method._shot_plan(tiles.layout(survey), load)
        self.wells = survey.ties()
        plan.layout = replace(plan.layout, survey=plan.layout.survey.without_samples())
        plan.doubt(*survey.velocities.doubts, checks.of_the_picks(survey))
        self._note(method, plan.chosen)
        self.warnings += plan.doubts
        path = getattr(method, "write_image", None)
        images, wanted = (Images(work.folder, name), None) if path else (None, wanted)
        models = [work.traces(f"{name}-{model}", self.source, wanted) for model in range(plan.models)]
        job = TileJob(tiles, plan, models, images, work.memory, work.observer, wanted)
        work.run(name, job, f"Tiles of {method.label}")
        if images and path:
            write_depths(path, images.joined())
        return models, plan.nature if plan.layout.gain is None else replace(plan.nature, gain=plan.layout.gain)

    def _note(self, method: Method, chosen: dict[str, Any], pipeline: Pipeline | None = None) -> None:
        label = method.label + f" {self._number}" * (method.label in self._earlier)
        if chosen:
            self.chosen[label] = self.chosen.get(label, {}) | chosen
        if pipeline:
            for own, found in ((self.verdicts, pipeline.verdicts), (self.assessments, pipeline.assessments)):
                own.update((label, each) for each in found.values())
            self.warnings += pipeline.warnings


def _midpoints(table: np.ndarray) -> np.ndarray:
    return surveyed_pairs(table).mean(axis=1)


def _has_cmps(source: Source) -> bool:
    first = None
    for table in source.tables():
        keys = table[["cdp", "inline", "crossline"]]
        first = keys[:1].copy() if first is None else first
        if (keys != first).any():
            return True
    return False


def _station_index(source: Source) -> Index:
    """Of shots, unless receiver gathers are far better filled, as from sea-floor nodes."""
    shots, receivers = (Rekeyed(source, itemgetter(side)) for side in SIDES)
    return replace(build_index(receivers if len(shots.codes) > 2 * len(receivers.codes) else shots), sorting="by shot")
