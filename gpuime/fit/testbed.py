"""Gathers from all over a survey, with planted primaries, on which the plans for a stage are tried."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpuime.apply.packing import Packed
from gpuime.apply.pipeline import SAMPLE_BYTES
from gpuime.apply.suitability import energy_removed
from gpuime.backends import Backend
from gpuime.fit.estimates import checks
from gpuime.fit.estimates.pseudo_wells import from_the_wells
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.matching import planted
from gpuime.fit.matching.planted import Planted, Score
from gpuime.fit.matching.trial import Trial
from gpuime.fit.sampling import Sampler
from gpuime.predict.base import Plan
from gpuime.predict.internal.tied import TiedPlan
from gpuime.signal.batch import Batch, Geometry, ramp

TRIAL_SAMPLES = 3_000_000  # in all of its gathers
LEAST_TRIAL, USUAL_TRIAL, MOST_TRIAL = 3, 6, 24  # gathers
GATHERS_A_TRIAL = 2000  # for one more: it costs a core as much as 200 gathers of a run, which adds a tenth
SCORED_SAMPLES, PLANTINGS = 500_000, (2, 6)  # in the gathers on which plans are scored, and their least and most
PICKING_ERROR = 0.02  # either way: planted exactly along the picks, events pass radon more easily than real ones do
WIDEST = 0.6  # x / (v t) up to which reflections count: some 37 degrees, past which they are muted before a stack


def trial_gathers(sampler: Sampler) -> np.ndarray:
    """Those of a testbed, unless it is given others."""
    extent, good = sampler.pipeline.index.extent, len(sampler.well_filled)
    count = int(np.clip(TRIAL_SAMPLES // (extent.fold * extent.samples), LEAST_TRIAL, MOST_TRIAL))
    wanted = USUAL_TRIAL + good // GATHERS_A_TRIAL if sampler.only is None else good
    return sampler.spread(min(count, good, wanted))


def removed_by(plan: Plan, packed: Packed, gather: int, loaded: np.ndarray, backend: Backend) -> np.ndarray:
    """What a plan takes from one gather of a sample, on the host."""
    geometry, members = packed.geometry.around(gather)
    others = None if packed.companions is None else packed.companions[members]
    batch = Batch(backend, geometry, loaded[members], plan.all_tables(geometry), others)
    with np.errstate(all="ignore"):
        return np.nan_to_num(backend.mute(plan.multiples(batch), batch.data)[0], posinf=0, neginf=0)


def left_by(plan: Plan, packed: Packed, stage: int, loaded: np.ndarray, backend: Backend) -> np.ndarray:
    """A sample after one stage, a gather at a time to bound the memory."""
    out = loaded[: packed.counts[stage + 1]].copy()
    for gather in range(len(out)):
        out[gather] -= removed_by(plan, packed, gather, loaded, backend)
    return out


@dataclass(frozen=True)
class Assessment:
    """What a finished plan does to the gathers of a testbed."""

    score: Score
    lost_of_the_stack: float  # the share of its energy, at true amplitude where that is known
    energy_removed: float  # see `suitability.energy_removed`


@dataclass(frozen=True)
class _Gather:
    """One, and its neighbours, as the earlier stages leave them."""

    packed: Packed
    loaded: np.ndarray

    @property
    def own(self) -> np.ndarray:
        """Its rows, without a stack's halo or borrowed traces."""
        return np.sort(self.packed.slots)

    @property
    def geometry(self) -> Geometry:
        return self.packed.geometry.head(1, len(self.loaded))


class Testbed:
    """Every candidate for a stage is scored on the same one."""

    def __init__(self, sampler: Sampler, survey: Sample, gathers: np.ndarray | None = None) -> None:
        """For the stage that follows the plans of the sampler's pipeline; on those `gathers`, if any are named."""
        self.pipeline, self.survey, self.backend = sampler.pipeline, survey, survey.backend
        gathers = trial_gathers(sampler) if gathers is None else gathers
        found = [each for each in map(self._read, gathers) if each.loaded[0, each.own].any()]
        self.gathers = found or [self._read(survey.geometry.keys["number"][0])]
        self.data = self._stacked([each.loaded[0, each.own] for each in self.gathers])
        self.keys = np.concatenate([each.geometry.keys[:1] for each in self.gathers])

    def _read(self, gather: int) -> _Gather:
        packed = self.pipeline.pack(np.array([gather]), self.backend, len(self.pipeline.plans) + 1)
        loaded = packed.loaded
        with self.backend.flush_to_zero():
            for stage, earlier in enumerate(self.pipeline.plans):
                loaded = left_by(earlier, packed, stage, loaded, self.backend)
        return _Gather(packed, loaded)

    def _stacked(self, parts: list[np.ndarray]) -> np.ndarray:
        """Arrays (..., traces, samples) as one, padded to the largest fold."""
        fold = max(len(each.own) for each in self.gathers)
        return np.stack([np.pad(p, [(0, 0)] * (p.ndim - 2) + [(0, fold - p.shape[-2]), (0, 0)]) for p in parts])

    @cached_property
    def planted(self) -> Planted:
        """The same for every plan, so that their scores differ by the plans alone."""
        plantings = [self.gathers[g] for g in self._planted_in]
        reflectivity, zone = zip(*(self._primaries(seed, each) for seed, each in enumerate(plantings)), strict=True)
        parts = (self.data[self._planted_in], self._stacked(list(reflectivity)), self._stacked(list(zone)))
        return Planted.among(self.survey.band, self._planted_in, *parts)

    @cached_property
    def _planted_in(self) -> np.ndarray:
        """Some gathers from all over, or a lone one again and again, each time with other events."""
        count = int(np.clip(SCORED_SAMPLES // self.data[0].size, *PLANTINGS))
        return ((np.arange(count) + 0.5) * len(self.gathers) / count).astype(int)

    def _primaries(self, seed: int, gather: _Gather) -> tuple[np.ndarray, np.ndarray]:
        """Events with their moveout, and where reflections count."""
        band, onsets, geometry, own = self.survey.band, self.survey.onsets, gather.geometry, gather.own
        batch = Batch(self.backend, geometry, gather.loaded, onsets.tables(geometry))
        zone = onsets.multiples(batch, "any").on(self.backend)[0, own]
        if self.survey.extent.stacked:
            return planted.along_a_section(band, gather.loaded[0, own], seed), zone
        offsets, slowness = np.abs(geometry.traces["offsets"][0, own]), batch.tables["onset slowness"][0, 0]
        tangents = offsets[:, None] * np.sqrt(slowness) / (np.arange(band.samples) + 1)
        picked_wrongly = slowness * (1 + PICKING_ERROR * (-1) ** seed) ** 2
        return planted.along_hyperbolas(self.backend, offsets, picked_wrongly, seed), zone * ramp(
            10 * (WIDEST - tangents)
        )

    def _over(self, plan: Plan) -> Callable[..., object]:
        """Large gathers go one at a time."""
        return self.backend.each if 4 * plan.working_floats < SAMPLE_BYTES else map

    def trial(self, plan: Plan) -> Trial:
        """With a plan's predictions, and without the gain that it has found."""
        trial = self.trial_of(self._predicted(plan))
        if plan.nature.bounces == "any" and plan.nature.true_phase and self.survey.wells:
            trial = replace(trial, primaries=self._of_the_logs)
        return trial if plan.conditioning.gain is None else trial.divided_by(plan.conditioning.gain)

    @cached_property
    def _of_the_logs(self) -> np.ndarray:
        """The primaries that the tied logs explain."""
        return self._predicted(TiedPlan(from_the_wells(self.survey).value, self.survey).of_primaries())[:, 0] * (
            self.data != 0
        )

    def _predicted(self, plan: Plan) -> np.ndarray:
        """(G, M, X, T)."""

        def predicted(gather: _Gather) -> np.ndarray:
            geometry, tables = gather.geometry, plan.all_tables(gather.geometry)
            batch = Batch(self.backend, geometry, gather.loaded, tables, gather.packed.companions)
            with self.backend.flush_to_zero(), np.errstate(all="ignore"):
                models = plan.models(batch)[0]
            return np.where(np.isfinite(models).all(), models[:, gather.own], np.float32(0))

        return self._stacked(list(self._over(plan)(predicted, self.gathers)))  # type: ignore[call-overload]

    def trial_of(self, models: np.ndarray) -> Trial:
        """With predictions (G, M, X, T) that were made elsewhere."""
        fold, stacked = self.survey.extent.typical_fold, self.pipeline.index.sorting == "stacked"
        return Trial(self.data, models, self.planted, fold, stacked)

    @property
    def traces(self) -> np.ndarray:
        """(G, X): the number of each trace in the source, or -1."""
        numbers = [each.packed.indices[np.argsort(each.packed.slots), None] + 1 for each in self.gathers]
        return self._stacked(numbers)[..., 0] - 1

    def assess(self, plan: Plan) -> Assessment:
        """Of a finished plan.

        An operator that is fitted to each gather is fitted again with the planted primaries.
        """
        some, events, backend = self.planted.gathers, self.planted, self.backend

        def removed(number: int) -> np.ndarray:
            gather, own = self.gathers[some[number]], self.gathers[some[number]].own
            with_events = gather.loaded.copy()
            with_events[0, own] += events.events[number, : len(own)]
            geometry = gather.geometry
            batch = Batch(backend, geometry, gather.loaded, plan.all_tables(geometry), gather.packed.companions)
            with backend.flush_to_zero(), np.errstate(all="ignore"):
                both = plan.with_and_without(batch, replace(batch, loaded=with_events), number)
                return np.nan_to_num(backend.mute(both, batch.data[[0, 0]]), posinf=0, neginf=0)[:, own]

        parts, data = self._stacked(list(self._over(plan)(removed, range(len(some))))), self.data[some]  # type: ignore[call-overload]
        gain = 1 if plan.conditioning.gain is None else plan.conditioning.gain
        traces = [each.geometry.traces[0, each.own] for each in (self.gathers[g] for g in some)]
        lost = checks.lost_of_the_stack(self.survey, self.keys[some], traces, data / gain, (data - parts[:, 0]) / gain)
        with np.errstate(all="ignore"):
            removed_share = float(
                np.median(np.nan_to_num(energy_removed(backend, data, parts[:, 0]), posinf=0, neginf=0))
            )
        return Assessment(events.score(data, parts[:, 0], parts[:, 1]), lost, removed_share)
