"""Plan the stages of a pipeline, and settle their subtraction, on samples of the survey."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from gpuime import backends
from gpuime.backends import Backend
from gpuime.engine.packing import Packed, pack
from gpuime.engine.pipeline import SAMPLE_BYTES, Pipeline
from gpuime.methods.base import Method, Plan
from gpuime.signal.batch import Batch, Geometry
from gpuime.subtraction.trial import Trial
from gpuime.survey import checks
from gpuime.survey.dips import dip_doubt
from gpuime.survey.sample import GATHERS_A_PICK, Survey

TRIAL_SAMPLES = 3_000_000  # in the gathers on which the matching is settled
DIP_PLACES = 16  # at which the dip is measured
LEAST_TRIAL, USUAL_TRIAL, MOST_TRIAL = 3, 6, 24  # gathers
GATHERS_A_TRIAL = 500  # for one more: on the host it costs as much as feeding some hundreds to a GPU
Sample = tuple[Packed, np.ndarray]  # some gathers, and their samples as the stages so far leave them


@dataclass(frozen=True)
class Calibrator:
    """Adds stages to `pipeline`."""

    pipeline: Pipeline

    def prepare(self, methods: Sequence[Method], beside: Backend) -> None:
        """Each method sees the same sample of gathers, as the methods before it leave them."""
        backend = backends.host(beside)
        sample = self.sample(backend, len(methods))
        if sample is None:
            return
        for method in methods:
            sample = self.add(method, sample, backend, more=len(self.pipeline.plans) + 1 < len(methods))

    def add(self, method: Method, sample: Sample, backend: Backend, more: bool = False) -> Sample:
        """Plan one more stage. If `more` follow, returns the sample as this one leaves it."""
        (packed, loaded), stage = sample, len(self.pipeline.plans)
        survey = self._survey(backend, packed, loaded)
        if not stage and self.pipeline.checked:
            self.pipeline.warnings += checks.of_the_geometry(self.pipeline.index.extent, self.pipeline.index.sorting)
        plan, label = method._plan(survey), method.label + f" {stage + 1}" * (method.label in self.pipeline.chosen)
        if not stage and self.pipeline.checked:
            plan.doubt(*survey.velocities.doubts, checks.of_the_picks(survey))
        if plan.matched and not self.pipeline.predict_only:
            self.pipeline.verdicts[label] = plan.calibrate(survey, self._trial(survey, plan)).record()
        if plan.takes_flat_layers:
            plan.doubt(self.dips(survey, plan.predicts_peg_legs, "Give --domain shot." * method._has_shot_form))
        if self.pipeline.checked and not self.pipeline.predict_only and plan.removes:
            middle = packed.counts[-1] // 2
            removed = self._removed(plan, packed, middle, loaded, backend)
            plan.doubt(checks.of_the_stack(survey, label, middle, removed, plan.matched))
        self.pipeline.plans.append(plan)
        self.pipeline.chosen[label] = plan.chosen
        self.pipeline.warnings += [warning for warning in plan.doubts if warning not in self.pipeline.warnings]
        return packed, self._in_pieces(plan, packed, stage, loaded, backend) if more else loaded

    def dips(self, survey: Survey, peg_legs: bool, cure: str = "") -> str:
        """Empty where the earth is flat enough."""
        return dip_doubt(survey, self._neighbourhoods(survey.backend), cure, peg_legs)

    def survey(self, backend: Backend) -> Survey | None:
        """The survey as it is in the source."""
        sample = self.sample(backend, 1)
        return self._survey(backend, *sample) if sample else None

    def _survey(self, backend: Backend, sample: Packed, loaded: np.ndarray) -> Survey:
        geometry = sample.geometry.head(sample.counts[-1], len(loaded))
        return Survey(
            backend, self.pipeline.settings, self.pipeline.index.extent, geometry, loaded, sample.companions, self._all
        )

    def sample(self, backend: Backend, stages: int) -> Sample | None:
        """Groups of adjacent gathers, spread evenly over those of good fold. None if no trace is live."""
        index, extent = self.pipeline.index, self.pipeline.index.extent
        reach = stages * (self.pipeline.settings.supergather - 1) + 1
        group_bytes = 4 * extent.fold * extent.samples * (reach + GATHERS_A_PICK) * (reach if extent.is_3d else 1)
        groups = int(np.clip(min(len(index) // 256, SAMPLE_BYTES // group_bytes), 1, 16))
        good = self._well_filled
        centres = ((np.arange(groups) + 0.5) * len(good) / groups).astype(int)
        places = np.unique(np.clip(centres[:, None] + np.arange(GATHERS_A_PICK) - 1, 0, len(good) - 1))
        others = (np.arange(first, min(first + 8, len(index))) for first in range(0, len(index), 8))
        for gathers in chain([good[places]], others):
            alive = self.pipeline.pack(gathers, backend, 0).geometry.traces["live"].sum(axis=1)
            if alive.any():
                packed = self.pipeline.pack(gathers[alive >= 0.25 * alive.max()], backend, stages)
                return packed, packed.loaded
        return None

    @property
    def _well_filled(self) -> np.ndarray:
        index = self.pipeline.index
        full = np.arange(len(index)) if index.donors is None else np.flatnonzero(index.donors < 0)
        usual = 0 if index.sorting == "stacked" else np.percentile(index.folds[full], 75, method="lower")
        return full[index.folds[full] >= 0.8 * usual]

    def _neighbourhoods(self, backend: Backend) -> Iterator[tuple[Geometry, np.ndarray]]:
        """Gathers from all over the survey, each with those around it, as they are in the source."""
        for gather in self.spread(min(DIP_PLACES, len(self.pipeline.index) // 3)):
            packed = pack(self.pipeline.source, [], self.pipeline.index, np.array([gather]), backend, 3)
            yield packed.geometry, packed.loaded

    def spread(self, count: int) -> np.ndarray:
        """Gathers of good fold from all over the survey."""
        good = self._well_filled
        return np.unique(good[((np.arange(count) + 0.5) * len(good) / count).astype(int)])

    def _trial(self, survey: Survey, plan: Plan) -> Trial:
        """A plan's predictions for gathers from all over the survey, as the plans before it leave them."""
        backend, extent, good = survey.backend, self.pipeline.index.extent, self._well_filled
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
            self.pipeline.index.sorting == "stacked",
        )

    def _predicted(self, plans: list[Plan], gather: int, backend: Backend) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """One gather, each plan's models and its key."""
        packed = self.pipeline.pack(np.array([gather]), backend, len(self.pipeline.plans) + 1)
        loaded = packed.loaded
        with backend.flush_to_zero(), np.errstate(all="ignore"):
            for stage, earlier in enumerate(self.pipeline.plans):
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

    def _all(self, most: int | None) -> Iterator[tuple[Geometry, np.ndarray]]:
        """The whole survey, or gathers spread evenly over it, as the plans made so far leave it."""
        total = len(self.pipeline.index)
        return self.pipeline.outputs(np.linspace(0, total - 1, min(most or total, total)).round().astype(int))
