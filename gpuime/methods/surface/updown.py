"""Up-down deconvolution (Amundsen, 2001), for data recorded on the sea floor and split into its two fields."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from gpuime.backends import Array
from gpuime.core.errors import require
from gpuime.core.options import option
from gpuime.methods.base import Method, Plan
from gpuime.methods.surface.wide_angles import SurfacePlan
from gpuime.signal.batch import Batch, ramp, single
from gpuime.signal.fk import FkTransform
from gpuime.signal.frequencies import DAMPING
from gpuime.survey.sample import Survey

PADDING, FILL = 0.2, 0.4  # see `FkTransform`: a quotient is longer and wider than a product
DIRECT_PERIODS = 1.2  # after its peak: the end of the direct wave


@dataclass(frozen=True, kw_only=True)
class Updown(Method):
    """Every surface multiple of sea-floor data, from the up-going field (the input) over the down-going one."""

    name: ClassVar[str] = "updown"
    down: Any = option(None, "The down-going field with its direct wave, trace for trace as the input.", file="traces")
    water_level: float = option(1e-4, "Added to the down-going power, as a fraction of its peak.", most=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.down is not None, "updown needs the down-going field. Give it with --down FILE.")

    @property
    def _companions(self) -> list[Any]:
        return [self.down]

    def _plan(self, survey: Survey) -> Plan:
        return _Plan(self, replace(survey, settings=replace(survey.settings, top_mute=0)))


class _Plan(SurfacePlan):
    """The primaries are U D0 / D, with D0 the direct wave: so they keep the input's wavelet, times and scale."""

    matched = False

    def __init__(self, method: Updown, survey: Survey) -> None:
        super().__init__(survey)
        self.water_level, self.band = method.water_level, survey.band
        self.fk = fk = FkTransform(self.grid, PADDING * self.band.duration, DAMPING, FILL)
        self.obliquity = single(fk.vertical() / np.abs(fk.vertical()).max())
        self.times, self.crossing = single(self.band.times), single(self.grid.offsets[:, None] / fk.top)
        self.working_floats += 6 * fk.elements

    def predict(self, batch: Batch) -> Array:
        backend, xp, fk, period = batch.backend, batch.backend.xp, self.fk, self.band.period
        down, obliquity = self.tapered(batch, batch.companions[:, 0]), backend.constant(self.obliquity)
        apex = xp.argmax(xp.abs(down[:, :1]), axis=2, keepdims=True).astype(np.float32) * self.band.dt
        # The first multiple to come down has three times the direct wave's vertical time.
        direct, halfway = (xp.hypot(trips * apex, backend.constant(self.crossing)) for trips in (1, 2))
        boundary = xp.maximum(halfway, direct + DIRECT_PERIODS * period)
        later = ramp((backend.constant(self.times) - boundary) / period + 0.5, xp)
        whole, echoes = (fk.forward(backend, field) * obliquity for field in (down, down * later))
        power = xp.abs(whole) ** 2
        power += self.water_level * power.max(axis=(1, 2), keepdims=True) + 1e-30
        product = fk.forward(backend, self.tapered(batch)) * (echoes * whole.conj() / power)
        return self.grid.scatter(batch, fk.inverse(backend, product))[:, None]
