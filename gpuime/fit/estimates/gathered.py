"""Some gathers of a survey, and what their headers say. `Sample` adds all that is estimated from them."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator
from typing import Self, TypeVar

import numpy as np

from gpuime.core.estimate import Estimate
from gpuime.core.locating import Picks, located
from gpuime.predict.survey import Survey
from gpuime.signal.batch import Geometry
from gpuime.signal.first_breaks import FirstBreaks

DEEPEST_STREAMER = 60.0  # m
SHORTEST_SPREAD = 4500  # m/s, times the period: three wavelengths in water, over which a reflection is still flat
Result = TypeVar("Result")


class Gathered(Survey):
    """The gathers are `loaded` as (gathers, fold, samples)."""

    geometry: Geometry
    loaded: np.ndarray
    everything: Callable[[int | None], Iterator[tuple[Geometry, np.ndarray]]]  # a pass over at most so many gathers

    @property
    @abstractmethod
    def breaks(self) -> FirstBreaks:
        """The direct waves and refractions."""

    @abstractmethod
    def once_for_all(self, name: Hashable, estimate: Callable[[Self], Result]) -> Result:
        """An estimate that depends on the gathers alone."""

    def gathers(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The live traces and offsets of each gather in the sample."""
        pairs = zip(self.loaded[: self.geometry.count], self.geometry.traces, strict=False)
        return [(data[traces["live"]], traces["offsets"][traces["live"]]) for data, traces in pairs]

    def places(self, keys: np.ndarray) -> np.ndarray:
        """The CDPs, or the inlines and crosslines, of some records, as `Locations` holds them."""
        return np.stack([keys[name] for name in (("inline", "crossline") if self.extent.is_3d else ("cdp",))], axis=1)

    def located(self, picks: Picks, what: str) -> Estimate[Picks]:
        """The user's picks, by keys that the traces have."""
        return located(picks, what, self.extent.atlas, self.extent.has_grid)

    @property
    def on_the_sea_floor(self) -> bool:
        """Whether the headers put the receivers deeper than any streamer."""
        traces = self.geometry.traces
        return bool(np.median(traces["receiver_depth"][traces["live"]]) > DEEPEST_STREAMER)

    @property
    def has_angles(self) -> bool:
        """Whether the offsets could be degrees, and would hold no moveout as metres."""
        raw = self.settings.velocity is not None and not self.settings.nmo_applied  # so the user says
        return not (self.extent.stacked or raw) and self.extent.farthest <= min(90, SHORTEST_SPREAD * self.band.period)
