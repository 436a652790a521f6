"""One batch's way through the plans of one or more methods. `calibration.py` makes those plans."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from gpuime import backends
from gpuime.backends import Array, Backend
from gpuime.backends.terms import term
from gpuime.conditioning.screening import Screen
from gpuime.core.errors import require
from gpuime.core.estimate import Estimate
from gpuime.core.picks import Velocity
from gpuime.core.settings import Settings
from gpuime.engine.index import Index
from gpuime.engine.packing import Packed, pack
from gpuime.engine.sources import Source
from gpuime.methods.base import WORKING_GATHERS, Plan
from gpuime.signal.batch import Batch, Geometry, Tables, one_of, side_by_side
from gpuime.signal.first_breaks import FirstBreaks
from gpuime.signal.rate import Rate
from gpuime.signal.spectrum import Band
from gpuime.survey.wells import Wells

SAMPLE_BYTES = 48 << 20


@dataclass
class Pipeline:
    source: Source
    companions: Sequence[Source]
    index: Index
    settings: Settings
    predict_only: bool = False
    checked: bool = True  # False where the gathers are no CMPs
    trial: np.ndarray | None = None  # the only gathers on which anything is estimated or tried; None for any
    screen: Screen | None = None  # see `screening.screened`
    rate: Rate | None = None  # at which the screen and the plans work, if that is not the file's
    band: Band | None = None  # at that rate
    stride: int = 1  # of the lattice on which the plans predict: see `lattice.on_a_lattice`
    picked: Estimate[Velocity] | None = None  # the automatic picks of the source, once they are made
    first_breaks: FirstBreaks = field(default_factory=FirstBreaks)  # as the screening saw them
    plans: list[Plan] = field(default_factory=list)
    chosen: dict[str, dict[str, Any]] = field(default_factory=dict)
    verdicts: dict[str, dict[str, Any]] = field(default_factory=dict)
    assessments: dict[str, dict[str, Any]] = field(default_factory=dict)
    wells: Wells = field(default_factory=Wells)  # as they tie to the input of the last stage
    ties: list[dict[str, Any]] = field(default_factory=list)  # the run record's entries for those
    guesses: dict[str, list[str]] = field(default_factory=dict)  # about the files that the options name
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        length, record = self.settings.match_length or 0, self.index.extent.samples * self.source.dt
        require(length <= record, f"--match-length is {length:g} s, but the record is only {record:g} s long.")

    def branch(self) -> "Pipeline":
        """A copy to which other stages can be added."""
        so_far = {
            name: copy(getattr(self, name)) for name in ("plans", "chosen", "verdicts", "assessments", "warnings")
        }
        return replace(self, **so_far)

    @property
    def may_gain(self) -> bool:
        """Whether an output with more energy than its input can be right."""
        return self.predict_only or not all(plan.removes for plan in self.plans)

    def outputs(self, gathers: np.ndarray) -> Iterator[tuple[Geometry, np.ndarray]]:
        """Those gathers as the plans made so far leave them, in batches, on the host."""
        size = max(1, SAMPLE_BYTES // self.gather_bytes)
        for first in range(0, len(gathers), size):
            geometry, data, multiples = self.separated(gathers[first : first + size])
            yield geometry, data - multiples

    def separated(self, gathers: np.ndarray) -> tuple[Geometry, np.ndarray, np.ndarray]:
        """Those gathers as they are screened, and their multiples, on the host."""
        packed, so_far = self.pack(gathers, backends.host()), replace(self, predict_only=False)
        multiples = np.nan_to_num(
            so_far.multiples(packed, packed.screened.batch, so_far.tables(packed), {}), posinf=0, neginf=0
        )
        return packed.geometry.head(len(gathers), len(gathers)), packed.loaded[: len(gathers)], multiples

    @property
    def cell(self) -> int:
        """The gathers that one prediction serves."""
        return self.stride ** (1 + self.index.extent.is_3d)

    @property
    def gather_bytes(self) -> int:
        """Working memory for each gather of a batch. Those of a cell share the memory of their prediction."""
        samples = self.index.extent.fold * self.index.extent.samples
        most = max([plan.working_floats for plan in self.plans] + [8 * samples])
        return 4 * min(most, WORKING_GATHERS * samples + most // self.cell)

    @property
    def halo_bytes(self) -> int:
        """For the neighbours of a batch of one gather."""
        extent, reach = self.index.extent, len(self.plans) * (self.settings.supergather - 1) + 1
        return 16 * extent.fold * extent.samples * (min(reach ** (1 + extent.is_3d), len(self.index)) - 1)

    def pack(self, gathers: np.ndarray, backend: Backend, stages: int | None = None, raw: bool = False) -> Packed:
        stages = len(self.plans) if stages is None else stages
        width, stride = (self.settings.supergather, self.stride) if stages else (1, 1)
        borrow = bool(self.plans) and all(plan.takes_flat_layers for plan in self.plans)
        packed = pack(self.source, self.companions, self.index, gathers, backend, width, stages, raw, borrow, stride)
        return self.equipped(packed)

    def equipped(self, packed: Packed) -> Packed:
        return replace(packed, screen=self.screen, rate=self.rate)

    def _geometries(self, packed: Packed) -> list[Geometry]:
        """Of each stage. None runs on a batch that has no live trace."""
        if not packed.geometry.traces["live"][: packed.counts[-1]].any():
            return []
        return [packed.geometry.head(after, before) for before, after in pairwise(packed.counts)]

    def tables(self, packed: Packed) -> Tables:
        """Of all stages. They are numbered on from the batch's files."""
        stages = zip(self.plans, self._geometries(packed), strict=False)
        return side_by_side([{} for _ in packed.codings] + [plan.all_tables(geometry) for plan, geometry in stages])

    def multiples(self, packed: Packed, screened: Batch, arrays: dict[str, Array], tallies: dict[str, Array]) -> Array:
        """Of the screened gathers, on their back end, from the tables there. It adds each gather's tallies."""
        backend, loaded, count, total = screened.backend, screened.loaded, packed.counts[-1], None
        with backend.flush_to_zero(), np.errstate(all="ignore"):  # the result is checked instead
            for stage, (plan, geometry) in enumerate(zip(self.plans, self._geometries(packed), strict=False)):
                tables = one_of(arrays, len(packed.codings) + stage)
                batch = Batch(backend, geometry, loaded, tables, screened.companions, tallies)
                multiples = plan.models(batch).sum(axis=1) if self.predict_only else plan.multiples(batch)
                multiples = backend.mute(multiples, batch.data)
                total = multiples[:count] if total is None else (term(total) + multiples[:count]).on(backend)
                if stage + 1 < len(self.plans):
                    loaded = (term(batch.data) - multiples).on(backend)
        return backend.xp.zeros_like(screened.loaded[:count]) if total is None else total
