"""From some traces and the user's request to a recipe."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import msgspec
import numpy as np

from gpuime import backends
from gpuime.apply.building import Builder
from gpuime.apply.index import Index
from gpuime.apply.pipeline import Pipeline
from gpuime.apply.program import Decided
from gpuime.apply.shots import Stagewise, frame_of, with_cmps
from gpuime.apply.shots.work import Work
from gpuime.apply.sources import Rekeyed, Source, require_alike
from gpuime.apply.suitability import require_same_gathers, require_same_sampling
from gpuime.apply.thin import by_node, gathered, gathered_as, kind_of
from gpuime.core.errors import require
from gpuime.core.estimate import Estimate
from gpuime.core.locating import located
from gpuime.core.picks import Locations, Velocity
from gpuime.fit import forms
from gpuime.fit.auto import Chooser
from gpuime.fit.estimates.wells import Wells
from gpuime.fit.lattice import lattice_for
from gpuime.fit.ledger import Ledger
from gpuime.fit.methods.auto import Auto
from gpuime.fit.methods.base import Method
from gpuime.fit.methods.joint import Given
from gpuime.fit.methods.moveout import Pef, Radon
from gpuime.fit.preparation import in_words, prepared
from gpuime.fit.request import Request
from gpuime.fit.revision import Revision
from gpuime.fit.sampling import Drawn, Sampler
from gpuime.fit.shot_trials import ShotTrials
from gpuime.fit.tie_record import recorded
from gpuime.fit.trials import Trials
from gpuime.fit.widening import lacks_near_offsets, widened
from gpuime.recipe.part import rounded
from gpuime.recipe.quantities import Picks
from gpuime.recipe.recipe import Provenance, Recipe, Stage
from gpuime.recipe.survey import Acquisition, Axes
from gpuime.recipe.velocities import functions_of, tabled
from gpuime.version import __version__


def fit(
    source: Source,
    companions: Sequence[Source],
    request: Request,
    work: Work,
    revision: Revision | None = None,
    read_with: dict[str, Any] | None = None,
) -> Decided:
    """`companions` are read beside the data, and `read_with` are the options with which its file was read."""
    for number, companion in enumerate(companions, 1):
        require_alike(source, companion, getattr(companion, "path", f"Model {number}"))
    fitting = _Fitting(source, companions, request, work, revision, read_with or {})
    findings, ledger = fitting(), fitting.ledger
    provenance = Provenance(
        input=getattr(getattr(source, "path", None), "name", ""),
        method=",".join(method.label for method in request.methods),
        warnings=tuple(ledger.warnings),
        options=revision.options if revision else request.options,
        digests=revision.digests if revision else request.digests,
    )
    recipe = Recipe(
        version=__version__,
        acquisition=fitting.acquisition,
        preparation=fitting.sampler.preparation,
        stages=tuple(ledger.stages),
        fitted=provenance,
        evidence=tuple(ledger.evidence),
    )
    own = {name: getattr(ledger, name) for name in ("chosen", "verdicts", "assessments", "warnings")}
    return Decided(rounded(recipe), own | findings)


def acquisition_of(source: Source, index: Index, frame: Axes | None, on_nodes: bool) -> Acquisition:
    """What the headers say of the acquisition, once `index` has gathered the traces."""
    return Acquisition(
        dt=source.dt,
        samples=index.extent.samples,
        gathered_by=kind_of(index),
        merged_cmps=index.merged,
        by_node=on_nodes,
        stacked=index.extent.stacked,
        offsets=tuple(np.nan_to_num(index.usual_offsets).tolist()),
        frame=frame,
    )


def _in_depth(request: Request) -> Request:
    """For migrated gathers in depth, which are flat."""
    for part in request.parts:
        require(
            isinstance(part, Auto | Radon | Pef | Given) and not getattr(part, "hyperbolic", False),
            f"In depth (--dz), multiples show only by their curvature. Use radon with parabolas, pef or auto. "
            f"For this form of {part.name}, convert the gathers to time.",
        )
    require(request.settings.velocity is None, "Gathers in depth (--dz) are flat already, so drop --velocity.")
    return replace(request, settings=replace(request.settings, nmo_applied=True))


class _Fitting:
    acquisition: Acquisition

    def __init__(
        self,
        source: Source,
        companions: Sequence[Source],
        request: Request,
        work: Work,
        revision: Revision | None,
        read_with: dict[str, Any],
    ) -> None:
        self.may_widen, request = "supergather" not in request.options, request.loaded
        if read_with.get("dz"):
            request = _in_depth(request)
        self.companions, self.request, self.work, self.revision = companions, request, work, revision
        self.backend, self.ledger, self.wells = backends.host(work.backend), Ledger(), Wells()
        self.by_shot = any(method._by_shot for method in request.methods)
        self.keeps = bool(revision and revision.keeps_the_preparation(request.methods))
        require(
            not (self.by_shot and request.settings.nmo_applied),
            "--domain shot needs raw gathers. Undo the NMO, and drop --nmo-applied.",
        )
        self._gather(source)
        self.acquisition = msgspec.structs.replace(self.acquisition, read_with=read_with)
        work.observer.doing("Trying methods on a sample" if request.automatic else "Estimating from a sample")
        self.sampler = self._kept_preparation() if self.keeps else self._new_preparation()
        length, record = request.settings.match_length or 0, self.acquisition.samples * source.dt
        require(length <= record, f"--match-length is {length:g} s, but the record is only {record:g} s long.")

    def _gather(self, source: Source) -> None:
        """Sets the acquisition, the source with its CMPs, and the index of the first stage's gathers."""
        work, progress = self.work, partial(self.work.observer.progress, "Indexing traces")
        wants_nodes = [method._by_node for method in self.request.methods][: None if self.by_shot else 1]
        nodes = by_node(source) if any(wants_nodes) else None
        if self.revision and self.keeps:
            self.acquisition = acquisition = self.revision.old.acquisition
            require_same_sampling(acquisition, source)
            self.source = with_cmps(source, acquisition.frame, work) if self.by_shot else source
            self.index = gathered_as(self.source, acquisition, progress)
            require_same_gathers(acquisition, self.index)
        else:
            frame = frame_of(source, work) if self.by_shot else None
            axes = rounded(frame.tabled()) if frame else None
            self.source = with_cmps(source, axes, work) if axes else source
            self.index = gathered(self.source, progress)
            axes = axes and msgspec.structs.replace(axes, straight=axes.straight and not self.index.extent.is_3d)
            self.acquisition = acquisition_of(source, self.index, axes, bool(nodes))
        if nodes and not self.by_shot:
            self.index = nodes
        elif self.index.regrouped and not self.by_shot:
            work.observer.say(
                f"The CMPs are too thin to predict from, so the traces are gathered {self.index.sorting}."
            )

    def _new_preparation(self) -> Sampler:
        settings, old = self.request.settings, self.revision and self.revision.old.preparation
        if old and settings.velocity is None and old.velocities.origin == "given":
            settings = replace(settings, velocity=functions_of(old.velocities))
        # A resampling filter would carry a little of what is removed past the edges of a window.
        at_the_files_rate = self.by_shot or settings.below or settings.above
        cycles = 0 if at_the_files_rate else min(part._cycles for part in self.request.parts)
        return prepared(self.source, self.index, settings, self.backend, cycles, self.companions, to_process=True)

    def _kept_preparation(self) -> Sampler:
        assert self.revision and self.revision.old.preparation
        settings, preparation = self.request.settings, self.revision.old.preparation
        preparation = msgspec.structs.replace(preparation, supergather=settings.supergather)
        if "velocity" in self.revision.changed:
            extent = self.index.extent
            picks = located(settings.velocity, "velocities", extent.atlas, extent.has_grid)
            self.ledger.warn(*picks.doubts)
            velocities = tabled(picks.value, True, in_words(settings.velocity_headers))
            preparation = msgspec.structs.replace(preparation, velocities=velocities)
        builder = Builder(preparation, self.index, self.backend)
        settings = replace(settings, nmo_applied=preparation.nmo_applied)
        settings = replace(settings, velocity=builder.velocity if preparation.velocities.origin == "given" else None)
        pipeline = builder.pipeline(self.source, self.companions)
        return Sampler(pipeline, settings, preparation, preparation.first_reflection, picks=Estimate(builder.velocity))

    def __call__(self) -> dict[str, Any]:
        """Fills the ledger, and returns the run record's other findings."""
        findings: dict[str, Any] = {}
        if not self.sampler.preparation:
            return {"wells": []}
        self.ledger.warn(*self.sampler.doubts)
        if self.request.automatic:
            chooser = Chooser(self.sampler, self.acquisition, self.ledger, self.work)
            drawn = self.sampler.draw(self.backend, 2)
            assert drawn
            findings, last = chooser(Trials(self.sampler, drawn, self.backend)), chooser.last
            self.acquisition, self.wells, self.sampler = chooser.acquisition, chooser.wells, last
        else:
            last = self._stage_by_stage() if self.by_shot else self._in_one_pass()
        if not any(stage.by_shot for stage in self.ledger.stages):
            self._set_the_lattice(last)
        return findings | {"wells": recorded(last.pipeline, last.settings, self.wells, self._output(last))}

    def _output(self, last: Sampler) -> Pipeline | None:
        """Of the CMPs after all stages, for the wells. By shot that takes the whole survey, which only a run has."""
        stages = tuple(self.ledger.stages)
        if self.request.predict_only or not self.wells.ties:
            return None
        if not (stages and stages[-1].by_shot):
            return last.pipeline
        if not self.work.needs_every_trace:
            return None
        return self._stagewise().of_gathers(tuple(map(rounded, stages)))

    def _stagewise(self) -> Stagewise:
        assert self.sampler.preparation
        builder = Builder(rounded(self.sampler.preparation), self.index, self.backend)
        return Stagewise(self.source, self.companions, rounded(self.acquisition), builder, self.work)

    def _revised(self, method: Method, sampler: Sampler) -> tuple[Stage | None, Method, Sampler]:
        """The old stage that the next method revises, the method to fit, and a sampler with that stage's picks."""
        old, method = self.revision.of_stage(len(self.ledger.stages), method) if self.revision else (None, method)
        if not (old and self.keeps):
            return None, method, sampler
        known = old.reflections
        if sampler.settings.velocity is not None:
            return old, method, replace(sampler, known=msgspec.structs.replace(known, velocities=None))
        assert self.sampler.preparation
        picks = Estimate(functions_of(known.velocities or self.sampler.preparation.velocities))
        return old, method, replace(sampler, known=known, picks=picks)

    def _stands(self, old: Stage | None, method: Method) -> bool:
        """Whether an old stage is kept whole. If so, it is now in the ledger."""
        if not (old and self.revision and self.revision.is_untouched(old, method)):
            return False
        if old.applied and not old.matching and not self._was_assessed(len(self.ledger.stages) + 1):
            return False  # it has only predicted so far
        number = len(self.ledger.stages) + 1
        self.ledger.keep(old, [each for each in self.revision.old.evidence if each.stage == number])
        return True

    def _was_assessed(self, number: int) -> bool:
        return bool(self.revision and any(each.stage == number for each in self.revision.old.evidence))

    def _in_one_pass(self) -> Sampler:
        """Every stage sees the same gathers, as those before it leave them. Returns a sampler of what all leave."""
        sampler, methods = self.sampler, self.request.methods
        drawn = sampler.draw(self.backend, len(methods))
        assert drawn and sampler.preparation
        if self.may_widen and all(method._needs_near_offsets for method in methods):
            sampler, drawn = self._with_near_offsets(Trials(sampler, drawn, self.backend))
        for number, method in enumerate(methods, 1):
            old, method, sampler = self._revised(method, sampler)
            trials = Trials(sampler, drawn, self.backend, self.request.predict_only)
            if old and self._stands(old, method):
                assert sampler.preparation
                plan = Builder(sampler.preparation, self.index, self.backend).plan(old, sampler.pipeline)
            else:
                plan = forms.settle(trials, method, self.ledger).plan
                self.wells = trials.sample.ties()
            drawn = trials.left_by(plan) if number < len(methods) else drawn
            sampler = trials.sampler_after(self.ledger.stages[-1], plan)
        return sampler

    def _with_near_offsets(self, single: Trials) -> tuple[Sampler, Drawn]:
        """Of supergathers, if single bins lack the near offsets and their neighbours are like them."""
        trials = widened(single, len(self.request.methods)) if lacks_near_offsets(single.sample) else single
        if trials is not single:
            width, self.sampler = trials.sample.settings.supergather, trials.sampler
            self.work.observer.say(f"The bins lack near offsets, so supergathers of {width} are used.")
        return trials.sampler, trials.drawn

    def _stage_by_stage(self) -> Sampler:
        """A stage by shot needs traces from far around, so each stage is run to the end before the next is fitted."""
        if binned := isinstance(self.source, Rekeyed):
            self._drop_the_places()
        stages = self._stagewise()
        for method in self.request.methods:
            earlier = tuple(self.ledger.stages)
            pipeline = stages.of_gathers(earlier, method._by_node)
            picks = self.sampler.picks if not earlier or binned else None
            old, method, sampler = self._revised(method, replace(self.sampler, pipeline=pipeline, picks=picks))
            if self._stands(old, method):
                continue
            drawn = sampler.draw(self.backend, 1)
            require(drawn, f"The stages before {method.label} leave no live trace.")
            assert drawn
            trials = Trials(sampler, drawn, self.backend, self.request.predict_only)
            if method._by_shot:
                candidate = ShotTrials(trials, stages, earlier, old.grid if old else None).candidate(
                    method, trials.sample
                )
                forms.settle_on(trials, [candidate], self.ledger)
            else:
                plan = forms.settle(trials, method, self.ledger).plan
                sampler = trials.sampler_after(self.ledger.stages[-1], plan)
            self.wells = trials.sample.ties()
        for method in (each for each in self.request.methods if each._by_node):  # the cure that it names has been given
            self.ledger.warnings = [each for each in self.ledger.warnings if not each.endswith(method._cure_for_dips)]
        return sampler

    def _drop_the_places(self) -> None:
        """Bins of midpoints are numbered anew in each file, so automatic picks cannot be located by them."""
        sampler, picks = self.sampler, self.sampler.picks
        if (horizon := sampler.horizon) and horizon.origin == "estimated" and sampler.preparation:
            level = Picks(places=np.zeros((1, 1)), values=np.median(horizon.times.values, keepdims=True))
            horizon = msgspec.structs.replace(horizon, times=level)
            preparation = msgspec.structs.replace(sampler.preparation, first_reflection=horizon)
            self.sampler = sampler = replace(sampler, preparation=preparation, horizon=horizon)
        if picks and sampler.preparation:
            functions = picks.value.functions
            middle = Velocity((functions[len(functions) // 2],), Locations(np.zeros((1, 1))))
            preparation = msgspec.structs.replace(sampler.preparation, velocities=tabled(middle, given=False))
            self.sampler = replace(sampler, preparation=preparation, picks=replace(picks, value=middle))

    def _set_the_lattice(self, last: Sampler) -> None:
        assert self.sampler.preparation
        if self.revision and self.keeps and "lattice" not in self.revision.changed:
            return
        lattice = lattice_for(last, self.request.predict_only)
        self.ledger.warn(*lattice.doubts)
        for own, stage in zip(self.ledger.chosen.values(), self.ledger.stages, strict=False):
            own.update(lattice.described if stage.applied else {})
        self.sampler = replace(
            self.sampler, preparation=msgspec.structs.replace(self.sampler.preparation, lattice=lattice.value)
        )
