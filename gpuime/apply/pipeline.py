"""One batch's way through the plans of one or more methods."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpuime import backends
from gpuime.apply.index import Index
from gpuime.apply.packing import Packed, pack
from gpuime.apply.sources import Source
from gpuime.backends import Array, Backend
from gpuime.backends.terms import term
from gpuime.conditioning.screening import Screen
from gpuime.predict.base import WORKING_GATHERS, Plan
from gpuime.signal.batch import Batch, Geometry, Tables, one_of, side_by_side
from gpuime.signal.rate import Rate

RECORDED_ARRAYS = 3  # at the rate of the file: its words, the multiples, and the words of the result
SAMPLE_BYTES = 48 << 20
LOADED_BYTES = 16  # a sample of a neighbour: as it is read, decoded, resampled and screened


@dataclass(frozen=True)
class Pipeline:
    source: Source
    companions: Sequence[Source]
    index: Index
    supergather: int = 1
    predict_only: bool = False
    screen: Screen | None = None
    rate: Rate | None = None  # at which the screen and the plans work, if that is not the file's
    stride: int = 1  # of the lattice on which the plans predict
    plans: tuple[Plan, ...] = ()

    def then(self, plan: Plan) -> "Pipeline":
        """With one more stage."""
        return replace(self, plans=(*self.plans, plan))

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
        multiples = so_far.multiples(packed, packed.screened.batch, so_far.tables(packed), {})
        data = packed.loaded[: len(gathers)]
        multiples = np.nan_to_num(packed.host.mute(multiples, data), posinf=0, neginf=0)
        return packed.geometry.head(len(gathers), len(gathers)), data, multiples

    @property
    def cell(self) -> int:
        """The gathers that one prediction serves."""
        return self.stride ** (1 + self.index.extent.is_3d)

    @property
    def gather_bytes(self) -> int:
        """Working memory for each gather of a batch. Those of a cell share the memory of their prediction."""
        extent = self.index.extent
        matching = WORKING_GATHERS * extent.fold * (self.rate or extent).samples
        most = max((plan.working_floats for plan in self.plans), default=matching // 2)
        return 4 * (
            RECORDED_ARRAYS * extent.fold * extent.samples + min(most, matching + (most - matching) // self.cell)
        )

    @property
    def rings(self) -> int:
        """By so many gathers what is loaded is wider than a batch of whole cells."""
        beyond = max(self.supergather - self.stride, 0)
        later = -(-beyond // (2 * self.stride)) * 2 * self.stride if self.stride > 1 else beyond
        return beyond + (len(self.plans) - 1) * later if self.plans else 0

    def neighbours_of(self, gathers: int) -> int:
        """How many more are loaded for a batch of so many. Over an area, it is taken as twice as long as wide."""
        extent, cells = self.index.extent, -(-gathers // self.cell)
        sides = self.stride * np.array([(cells // 2 or 1) ** 0.5, cells / (cells // 2 or 1) ** 0.5])
        loaded = np.prod(sides + self.rings) if extent.is_3d else cells * self.cell + self.rings
        return int(max(min(round(loaded), len(self.index)) - gathers, 0))

    def halo_bytes(self, gathers: int = 1) -> int:
        """For those neighbours."""
        return LOADED_BYTES * self.index.extent.fold * self.index.extent.samples * self.neighbours_of(gathers)

    def pack(self, gathers: np.ndarray, backend: Backend, stages: int | None = None, raw: bool = False) -> Packed:
        stages = len(self.plans) if stages is None else stages
        width, stride = (self.supergather, self.stride) if stages else (1, 1)
        borrow = bool(self.plans) and all(plan.takes_flat_layers for plan in self.plans)
        packed = pack(self.source, self.companions, self.index, gathers, backend, width, stages, raw, borrow, stride)
        return self.equipped(packed)

    def equipped(self, packed: Packed) -> Packed:
        return replace(packed, screen=self.screen, rate=self.rate)

    def tables(self, packed: Packed) -> Tables:
        """Of all stages. They are numbered on from the batch's files."""
        stages = zip(self.plans, packed.stages, strict=False)
        return side_by_side([{} for _ in packed.codings] + [plan.all_tables(geometry) for plan, geometry in stages])

    def multiples(self, packed: Packed, screened: Batch, arrays: dict[str, Array], tallies: dict[str, Array]) -> Array:
        """Of the screened gathers, on their back end, from the tables there. It adds each gather's tallies.

        The last stage's have not yet been given the data's mutes.
        """
        backend, loaded, count, total = screened.backend, screened.loaded, packed.counts[-1], None
        with backend.flush_to_zero(), np.errstate(all="ignore"):  # the result is checked instead
            for stage, (plan, geometry) in enumerate(zip(self.plans, packed.stages, strict=False)):
                tables = one_of(arrays, len(packed.codings) + stage)
                batch = Batch(backend, geometry, loaded, tables, screened.companions, tallies)
                multiples = plan.models(batch).sum(axis=1) if self.predict_only else plan.multiples(batch)
                if stage + 1 < len(self.plans):
                    multiples = backend.mute(multiples, batch.data)
                    loaded = (term(batch.data) - multiples).on(backend)
                total = multiples[:count] if total is None else (term(total) + multiples[:count]).on(backend)
        return backend.xp.zeros_like(screened.loaded[:count]) if total is None else total
