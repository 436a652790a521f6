"""What a plan knows of a survey. It holds no samples: `fit` estimates all this, and `apply` reads it in a recipe."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import msgspec
import numpy as np

from gpuime import backends
from gpuime.backends import Backend
from gpuime.core.errors import require
from gpuime.core.picks import Velocity
from gpuime.core.settings import Settings
from gpuime.recipe.quantities import Gridding
from gpuime.recipe.survey import FirstReflection, Moveouts, Reflections
from gpuime.signal.batch import ramp
from gpuime.signal.moveout import Moveout
from gpuime.signal.onsets import Onsets
from gpuime.signal.planewaves import PlaneWaves
from gpuime.signal.regularise import OffsetGrid
from gpuime.signal.spectrum import Band


@dataclass(frozen=True)
class Extent:
    """What the headers say of the whole survey. Times are in seconds, and offsets in metres."""

    dt: float
    samples: int  # from time zero, so with any recording delay
    fold: int  # the largest
    typical_fold: int
    near_gap: float  # the usual nearest offset of a full gather
    farthest: float  # the largest absolute offset
    stacked: bool  # no gather has two offsets
    is_3d: bool
    has_grid: bool  # inline and crossline numbers
    offsets_vary: bool  # over the survey, if not within a gather
    atlas: np.ndarray  # places from all over the survey: cdp, inline, crossline and xy
    components: str = ""  # a doubt, if traces share their source and their receiver


class Survey(ABC):
    """The estimates that every method shares, and the operators that follow from them."""

    settings: Settings
    extent: Extent
    horizon: FirstReflection | None  # of the first reflection, over the whole survey

    @property
    @abstractmethod
    def backend(self) -> Backend:
        """A back end on the host, so that every device and worker gets the same operators."""

    @property
    @abstractmethod
    def band(self) -> Band:
        """The sampling, and the peak and highest frequencies of the signal."""

    @property
    @abstractmethod
    def velocity(self) -> Velocity:
        """RMS velocities, m/s."""

    @property
    @abstractmethod
    def spacing(self) -> float:
        """The usual step between a gather's absolute offsets, m."""

    @property
    @abstractmethod
    def first_breaks_end(self) -> float:
        """The zero-offset time at which the first breaks end, s; 0 if there are none."""

    @property
    @abstractmethod
    def first_reflection(self) -> float:
        """The zero-offset time of the earliest in the sampled gathers, s."""

    @property
    @abstractmethod
    def kind_of_moveout(self) -> Moveouts:
        """It is "hyperbolic" if the gathers have hyperbolas, or velocities that can restore them."""

    @abstractmethod
    def with_settings(self, **changes: Any) -> Self:
        """The survey with other settings for how gathers reach the grid."""

    @abstractmethod
    def with_velocity(self, velocity: Velocity) -> Self:
        """The survey as if the user had given those velocities."""

    @abstractmethod
    def within(self, farthest: float) -> Self:
        """The survey with a grid that ends at that offset, m."""

    @abstractmethod
    def until(self, time: float) -> Self:
        """The survey with a record that ends at that time, s."""

    @property
    def gridding(self) -> Gridding:
        """How its gathers reach the grid."""
        return Gridding(**{name: getattr(self.settings, name) for name in Gridding.__struct_fields__})

    def with_gridding(self, gridding: Gridding) -> Self:
        """Itself, where nothing changes, so that its operators are shared."""
        wanted = {name: getattr(gridding, name) for name in Gridding.__struct_fields__}
        changes = {name: value for name, value in wanted.items() if value != getattr(self.settings, name)}
        return self.with_settings(**changes) if changes else self

    @property
    def fold(self) -> int:
        """The traces of the largest gather."""
        return self.extent.fold

    @property
    def why_no_moveout(self) -> str:
        """Empty if the moveout is hyperbolic."""
        return {
            "hyperbolic": "",
            "stacked": "every gather has one offset",
            "angles": f"the offsets end at {self.extent.farthest:g}, as angles or kilometres would",
            "corrected": "the gathers are NMO-corrected and no --velocity can undo that",
            "flat": "the reflections are flat, as if NMO-corrected",
        }[self.kind_of_moveout]

    @property
    def is_flat(self) -> bool:
        """Whether the gathers need no NMO: they are corrected, migrated or stacked."""
        return self.settings.nmo_applied or bool(self.why_no_moveout)

    @property
    def onsets(self) -> Onsets:
        """Finds the first reflection of any batch."""
        moveout = None if self.is_flat else self.moveout
        guide = (self.horizon.times.horizons, self.horizon.leeway) if self.horizon else ()
        return Onsets(self.band, moveout, self.extent.stacked, self.first_breaks_end, *guide)

    @property
    def typical_slowness(self) -> np.ndarray:
        """1 / v^2 against time, in (s/m)^2."""
        return self.velocity.typical_slowness(self.band.times)

    def residual_slowness(self, keys: np.ndarray) -> np.ndarray:
        """Of the NMO that the first of those gathers still needs, in (samples per metre)^2 against time."""
        return np.zeros(self.band.samples, np.float32) if self.is_flat else self.moveout.slowness(keys[:1])[0]

    def top_mute(self, offsets: np.ndarray) -> np.ndarray:
        """(offsets, samples): 0 in the first breaks, and 1 from a period later."""
        band, speed = self.band, self.velocity.top if self.settings.top_mute is None else self.settings.top_mute
        if not speed:
            return np.ones((len(offsets), band.samples))
        direct = offsets[:, None] / speed
        return ramp(
            (band.times - np.maximum(direct + band.period, np.hypot(self.first_breaks_end, direct))) / band.period
        )

    @cached_property
    def moveout(self) -> Moveout:
        """NMO by its velocities."""
        return Moveout(self.band, self.velocity)

    @cached_property
    def grid(self) -> OffsetGrid:
        """The regular offsets on which a prediction is made."""
        return self._new_grid()

    def _new_grid(self) -> OffsetGrid:
        require(
            not self.why_no_moveout,
            f"This method needs prestack gathers with their moveout, but {self.why_no_moveout}. For corrected "
            "gathers give --nmo-applied and --velocity; if the offsets are elsewhere, --headers offset=BYTE.",
        )
        return OffsetGrid(self.backend, self.moveout, self.settings, self.spacing, self.extent.farthest, self.top_mute)

    @property
    def grid_choices(self) -> dict[str, Any]:
        """What a run reports of the grid."""
        return {
            "velocities": "picked automatically" if self.settings.velocity is None else "given",
            "top velocity (m/s)": round(self.velocity.top),
            "offset grid (m)": round(float(self.grid.dx), 2),
        }

    @cached_property
    def plane_waves(self) -> PlaneWaves:
        """The transform from the grid to intercept time and slowness."""
        return PlaneWaves(self.grid)


@dataclass(frozen=True, eq=False)
class FittedSurvey(Survey):
    """A survey as a recipe describes it."""

    host: str  # the name of a back end, since a plan may go to another process
    settings: Settings
    extent: Extent  # at the working rate
    reflections: Reflections
    picks: Velocity
    horizon: FirstReflection | None = None

    @property
    def backend(self) -> Backend:
        return backends.select(self.host)

    @cached_property
    def band(self) -> Band:
        own = self.reflections
        return Band(self.extent.dt, self.extent.samples, own.peak_frequency, own.highest_frequency)

    @property
    def velocity(self) -> Velocity:
        return self.picks

    @property
    def spacing(self) -> float:
        return self.reflections.offset_spacing

    @property
    def first_breaks_end(self) -> float:
        return self.reflections.first_breaks_end

    @property
    def first_reflection(self) -> float:
        return self.reflections.first_reflection

    @property
    def kind_of_moveout(self) -> Moveouts:
        return self.reflections.moveout

    def with_settings(self, **changes: Any) -> Self:
        return replace(self, settings=replace(self.settings, **changes))

    def within(self, farthest: float) -> Self:
        if farthest >= self.extent.farthest:
            return self
        return replace(self, extent=replace(self.extent, farthest=farthest))

    def until(self, time: float) -> Self:
        return replace(self, extent=replace(self.extent, samples=min(self.band.count(time), self.band.samples)))

    def with_reflections(self, **changes: Any) -> Self:
        """The survey as other gathers of it show it."""
        return replace(self, reflections=msgspec.structs.replace(self.reflections, **changes))

    def with_velocity(self, velocity: Velocity) -> Self:
        return replace(self.with_settings(velocity=velocity).with_reflections(moveout="hyperbolic"), picks=velocity)
