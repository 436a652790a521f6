"""One or more methods, made ready for a survey, and one batch's way through them."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import chain, pairwise
from typing import Any

import numpy as np

from gpuime import backends
from gpuime.backends import Array, Backend
from gpuime.backends.terms import term
from gpuime.core.settings import Settings
from gpuime.engine.index import Index
from gpuime.engine.packing import Packed, pack
from gpuime.engine.sources import Source
from gpuime.methods.base import Method, Plan
from gpuime.signal.batch import Batch, Geometry, Tables, one_of, side_by_side
from gpuime.subtraction.trial import Trial
from gpuime.survey import checks
from gpuime.survey.dips import dip_doubt
from gpuime.survey.sample import GATHERS_A_PICK, Survey

SAMPLE_BYTES = 48 << 20
TRIAL_SAMPLES = 3_000_000  # in the gathers on which the matching is settled
DIP_PLACES = 16  # at which the dip is measured
LEAST_TRIAL, USUAL_TRIAL, MOST_TRIAL = 3, 6, 24  # gathers
GATHERS_A_TRIAL = 500  # for one more: on the host it costs as much as feeding some hundreds to a GPU
Sample = tuple[Packed, np.ndarray]  # some gathers, and their samples as the stages so far leave them


@dataclass
class Pipeline:
    source: Source
    companions: Sequence[Source]
    index: Index
    settings: Settings
    predict_only: bool = False
    checked: bool = True  # False where the gathers are no CMPs
    plans: list[Plan] = field(default_factory=list)
    chosen: dict[str, dict[str, Any]] = field(default_factory=dict)
    verdicts: dict[str, dict[str, Any]] = field(default_factory=dict)
    guesses: dict[str, list[str]] = field(default_factory=dict)  # about the files that the options name
    warnings: list[str] = field(default_factory=list)

    def prepare(self, methods: Sequence[Method], beside: Backend) -> None:
        """Each method sees the same sample of gathers, as the methods before it leave them."""
        backend = backends.host(beside)
        sample = self.sample(backend, len(methods))
        if sample is None:
            return
        for method in methods:
            sample = self.add(method, sample, backend, more=len(self.plans) + 1 < len(methods))

    def add(self, method: Method, sample: Sample, backend: Backend, more: bool = False) -> Sample:
        """Plan one more stage. If `more` follow, returns the sample as this one leaves it."""
        (packed, loaded), stage = sample, len(self.plans)
        survey = self._survey(backend, packed, loaded)
        if not stage and self.checked:
            self.warnings += checks.of_the_geometry(self.index.extent, self.index.sorting)
            survey.doubt(checks.of_the_picks(survey))
        plan, label = method._plan(survey), method.label + f" {stage + 1}" * (method.label in self.chosen)
        if plan.matched and not self.predict_only:
            self.verdicts[label] = plan.calibrate(survey, self._trial(survey, plan)).record()
        if plan.takes_flat_layers:
            survey.doubt(self.dips(survey, plan.predicts_peg_legs, "Give --domain shot." * method._has_shot_form))
        if self.checked and not self.predict_only and plan.removes:
            middle = packed.counts[-1] // 2
            removed = self._removed(plan, packed, middle, loaded, backend)
            survey.doubt(checks.of_the_stack(survey, label, middle, removed, plan.matched))
        self.plans.append(plan)
        self.chosen[label] = survey.chosen | plan.chosen
        self.warnings += [warning for warning in survey.warnings if warning not in self.warnings]
        return packed, self._in_pieces(plan, packed, stage, loaded, backend) if more else loaded

    def branch(self) -> "Pipeline":
        """A copy to which other stages can be added."""
        so_far = {name: copy(getattr(self, name)) for name in ("plans", "chosen", "verdicts", "warnings")}
        return replace(self, **so_far)

    def dips(self, survey: Survey, peg_legs: bool, cure: str = "") -> str:
        """Empty where the earth is flat enough."""
        return dip_doubt(survey, self._neighbourhoods(survey.backend), cure, peg_legs)

    def survey(self, backend: Backend) -> Survey | None:
        """The survey as it is in the source."""
        sample = self.sample(backend, 1)
        return self._survey(backend, *sample) if sample else None

    def _survey(self, backend: Backend, sample: Packed, loaded: np.ndarray) -> Survey:
        geometry = sample.geometry.head(sample.counts[-1], len(loaded))
        return Survey(backend, self.settings, self.index.extent, geometry, loaded, sample.companions, self._all)

    def sample(self, backend: Backend, stages: int) -> Sample | None:
        """Groups of adjacent gathers, spread evenly over those of good fold. None if no trace is live."""
        index, extent = self.index, self.index.extent
        reach = stages * (self.settings.supergather - 1) + 1
        group_bytes = 4 * extent.fold * extent.samples * (reach + GATHERS_A_PICK) * (reach if extent.is_3d else 1)
        groups = int(np.clip(min(len(index) // 256, SAMPLE_BYTES // group_bytes), 1, 16))
        good = self._well_filled
        centres = ((np.arange(groups) + 0.5) * len(good) / groups).astype(int)
        places = np.unique(np.clip(centres[:, None] + np.arange(GATHERS_A_PICK) - 1, 0, len(good) - 1))
        others = (np.arange(first, min(first + 8, len(index))) for first in range(0, len(index), 8))
        for gathers in chain([good[places]], others):
            alive = self.pack(gathers, backend, 0).geometry.traces["live"].sum(axis=1)
            if alive.any():
                packed = self.pack(gathers[alive >= 0.25 * alive.max()], backend, stages)
                return packed, packed.loaded
        return None

    @property
    def _well_filled(self) -> np.ndarray:
        folds = self.index.folds
        usual = 0 if self.index.sorting == "stacked" else np.percentile(folds, 75, method="lower")
        return np.flatnonzero(folds >= 0.8 * usual)

    def _neighbourhoods(self, backend: Backend) -> Iterator[tuple[Geometry, np.ndarray]]:
        """Gathers from all over the survey, each with those around it, as they are in the source."""
        for gather in self.spread(min(DIP_PLACES, len(self.index) // 3)):
            packed = pack(self.source, [], self.index, np.array([gather]), backend, 3)
            yield packed.geometry, packed.loaded

    def spread(self, count: int) -> np.ndarray:
        """Gathers of good fold from all over the survey."""
        good = self._well_filled
        return np.unique(good[((np.arange(count) + 0.5) * len(good) / count).astype(int)])

    def _trial(self, survey: Survey, plan: Plan) -> Trial:
        """A plan's predictions for gathers from all over the survey, as the plans before it leave them."""
        backend, extent, good = survey.backend, self.index.extent, self._well_filled
        count = int(np.clip(TRIAL_SAMPLES // (extent.fold * extent.samples), LEAST_TRIAL, MOST_TRIAL))
        count = min(count, len(good), USUAL_TRIAL + len(good) // GATHERS_A_TRIAL)
        plans = [plan, *filter(None, [plan.without_short_lags()])]
        over = backend.each if 4 * plan.working_floats < SAMPLE_BYTES else map  # large gathers go one at a time
        found = list(over(lambda gather: self._predicted(plans, gather, backend), self.spread(count)))
        found = [each for each in found if each[0].any()] or [
            self._predicted(plans, gather, backend) for gather in survey.geometry.keys["number"][:1]
        ]
        fold = max(len(data) for data, _, _ in found)

        def padded(traces: np.ndarray) -> np.ndarray:
            return np.pad(traces, [(0, 0)] * (traces.ndim - 2) + [(0, fold - traces.shape[-2]), (0, 0)])

        data, models = (np.stack([padded(each[part]) for each in found]) for part in (0, 1))
        places = survey.places(np.concatenate([keys for _, _, keys in found]))
        return Trial(
            data,
            models[:, 0],
            models[:, 1] if len(plans) > 1 else None,
            places,
            extent.typical_fold,
            self.index.sorting == "stacked",
        )

    def _predicted(self, plans: list[Plan], gather: int, backend: Backend) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """One gather, each plan's models and its key."""
        packed = self.pack(np.array([gather]), backend, len(self.plans) + 1)
        loaded = packed.loaded
        with backend.flush_to_zero(), np.errstate(all="ignore"):
            for stage, earlier in enumerate(self.plans):
                loaded = self._in_pieces(earlier, packed, stage, loaded, backend)
            geometry = packed.geometry.head(1, len(loaded))
            tables = plans[0].all_tables(geometry)
            models = np.stack(
                [plan.models(Batch(backend, geometry, loaded, tables, packed.companions))[0] for plan in plans]
            )
        own = np.sort(packed.slots)  # without the halo of a stack's panel
        models = np.where(np.isfinite(models).all(), models[:, :, own], np.float32(0))
        return loaded[0, own], models, geometry.keys[:1]

    def _in_pieces(self, plan: Plan, sample: Packed, stage: int, loaded: np.ndarray, backend: Backend) -> np.ndarray:
        """The sample after one stage, a gather at a time to bound the memory."""
        out = loaded[: sample.counts[stage + 1]].copy()
        for gather in range(len(out)):
            out[gather] -= self._removed(plan, sample, gather, loaded, backend)
        return out

    @staticmethod
    def _removed(plan: Plan, sample: Packed, gather: int, loaded: np.ndarray, backend: Backend) -> np.ndarray:
        geometry, members = sample.geometry.around(gather)
        others = None if sample.companions is None else sample.companions[members]
        batch = Batch(backend, geometry, loaded[members], plan.all_tables(geometry), others)
        with np.errstate(all="ignore"):
            return np.nan_to_num(backend.mute(plan.multiples(batch), batch.data)[0], posinf=0, neginf=0)

    @property
    def may_gain(self) -> bool:
        """Whether an output with more energy than its input can be right."""
        return self.predict_only or not all(plan.removes for plan in self.plans)

    def _all(self, most: int | None) -> Iterator[tuple[Geometry, np.ndarray]]:
        """The whole survey, or gathers spread evenly over it, as the plans made so far leave it."""
        total = len(self.index)
        return self.outputs(np.linspace(0, total - 1, min(most or total, total)).round().astype(int))

    def outputs(self, gathers: np.ndarray) -> Iterator[tuple[Geometry, np.ndarray]]:
        """Those gathers as the plans made so far leave them, in batches, on the host."""
        backend, so_far = backends.host(), replace(self, predict_only=False)
        size = max(1, SAMPLE_BYTES // self.gather_bytes)
        for first in range(0, len(gathers), size):
            packed = self.pack(gathers[first : first + size], backend)
            data, multiples, _ = so_far.compute(packed, backend, packed.arrays | so_far.tables(packed))
            yield packed.geometry.head(len(data), len(data)), data - np.nan_to_num(multiples, posinf=0, neginf=0)

    @property
    def gather_bytes(self) -> int:
        """Working memory for each gather of a batch."""
        extent = self.index.extent
        return 4 * max([plan.working_floats for plan in self.plans] + [8 * extent.fold * extent.samples])

    @property
    def halo_bytes(self) -> int:
        """For the neighbours of a batch of one gather."""
        extent, reach = self.index.extent, len(self.plans) * (self.settings.supergather - 1) + 1
        return 16 * extent.fold * extent.samples * (min(reach ** (1 + extent.is_3d), len(self.index)) - 1)

    def pack(self, gathers: np.ndarray, backend: Backend, stages: int | None = None, raw: bool = False) -> Packed:
        stages = len(self.plans) if stages is None else stages
        width = self.settings.supergather if stages else 1
        return pack(self.source, self.companions, self.index, gathers, backend, width, stages, raw)

    def _geometries(self, packed: Packed) -> list[Geometry]:
        """Of each stage. None runs on a batch that has no live trace."""
        if not packed.geometry.traces["live"][: packed.counts[-1]].any():
            return []
        return [packed.geometry.head(after, before) for before, after in pairwise(packed.counts)]

    def tables(self, packed: Packed) -> Tables:
        """Of all stages. They are numbered on from the batch's files."""
        stages = zip(self.plans, self._geometries(packed), strict=False)
        return side_by_side([{} for _ in packed.codings] + [plan.all_tables(geometry) for plan, geometry in stages])

    def compute(
        self, packed: Packed, backend: Backend, arrays: dict[str, Array]
    ) -> tuple[Array, Array, dict[str, Array]]:
        """The data, its multiples and each gather's tallies, on the back end, from its arrays and tables there."""
        (loaded, others), count = packed.dense(backend, arrays), packed.counts[-1]
        data, total, tallies = loaded[:count], None, dict[str, Array]()
        with backend.flush_to_zero(), np.errstate(all="ignore"):  # the result is checked instead
            for stage, (plan, geometry) in enumerate(zip(self.plans, self._geometries(packed), strict=False)):
                batch = Batch(backend, geometry, loaded, one_of(arrays, len(packed.codings) + stage), others, tallies)
                multiples = plan.models(batch).sum(axis=1) if self.predict_only else plan.multiples(batch)
                multiples = backend.mute(multiples, batch.data)
                total = multiples[:count] if total is None else (term(total) + multiples[:count]).on(backend)
                if stage + 1 < len(self.plans):
                    loaded = (term(batch.data) - multiples).on(backend)
        return data, backend.xp.zeros_like(data) if total is None else total, tallies
