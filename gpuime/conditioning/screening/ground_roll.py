"""Ground roll out of its fan, in its own band. `fit/estimates/ground_roll.py` finds both.

To mute it would cut the near offsets out of the shallow reflections, which generate the multiples. So the traces beside
the fan say, along the moveout, what the signal within it is, and what differs from that by more than the signal's own
level is noise:

    noise = r (1 - min(1, level / energy of r)),   r = low band - pilot.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpuime.backends import Array
from gpuime.backends.interpolator import windowed_sinc
from gpuime.backends.rules import Fan
from gpuime.backends.steps.polarity import unstretched, within
from gpuime.backends.terms import term
from gpuime.signal.batch import Batch, single
from gpuime.signal.envelopes import Boxcar, centred, filtered
from gpuime.signal.moveout import Moveout
from gpuime.signal.spectrum import Band

BEFORE, AFTER = 0.5, 2.5  # periods of the ground roll, by which it outlasts the lines that bound its fan
LOW_PASS_PERIODS = 5  # of the corner, either side: the filter falls within a fifth of that frequency
PILOT_ERROR = (
    3.0  # of the signal's energy: so much the pilot may err. On six land surveys, 0.5 and 8 lose 0.3 dB or more
)
FASTER = 1.4  # than its ridge: so fast are its lowest frequencies, which would spoil the pilot. It gains 0.5 dB
NEAR = 50.0  # m, about a wavelength: so near, all traces count alike in the pilot


@dataclass(frozen=True)
class GroundRoll:
    """Its fan of straight lines through the source, and its band."""

    band: Band
    slownesses: tuple[float, float]  # s/m: the least and the most
    period: float  # s, where it stands out most
    highest: float  # Hz

    @cached_property
    def _low_pass(self) -> tuple[np.ndarray, range]:
        lags = centred(self.band.count(LOW_PASS_PERIODS / self.highest))
        cycles = min(2 * self.highest * self.band.dt, 1)
        return single(cycles * windowed_sinc(cycles * np.array(lags), cycles * (lags[-1] + 1)))[None, None, None], lags

    @cached_property
    def _smoothing(self) -> Boxcar:
        return Boxcar(self.band.count(self.period / 2))

    @property
    def fan(self) -> Fan:
        """It ends half a period outside the times that it is sure to have."""
        first, last = (2 * each / self.period for each in (self.slownesses[0] / FASTER, self.slownesses[1]))
        return Fan(float(2 * self.band.dt / self.period), float(first), float(last), 2 * BEFORE + 1, 2 * AFTER + 1)

    def removed(self, batch: Batch, traces: Array, moveout: Moveout | None) -> Array:
        """With no `moveout` there is no pilot, which will do for picking velocities."""
        backend, distances = batch.backend, batch.tables["distances"]
        offsets, fan = distances[..., None], within(backend, self.fan, distances, self.band.samples).on(backend)
        beside = ((1 - term(fan)) * term(traces).nonzero()).on(backend)
        nearness = 1 / (1 + ((offsets - offsets.swapaxes(1, 2)) / NEAR) ** 2) ** 2

        def mean(values: Array, weights: Array) -> Array:
            return (term(nearness @ (term(values) * weights).on(backend)) / (term(nearness @ weights) + 1e-8)).on(
                backend
            )

        low = filtered(backend, traces[:, None], *self._low_pass)
        level, residual = term(mean(self._smoothing(backend, term(low).energy()), beside)), term(low)
        if moveout:
            kept = unstretched(backend, distances, batch.tables["slowness"])
            weights = (term(moveout.apply(batch, beside)).energy() * kept).on(backend)
            pilot = term(moveout.undo(batch, mean(moveout.apply(batch, low), weights)))
            level, residual = level.at_least(self._smoothing(backend, pilot.energy())), residual - pilot
        kept = (PILOT_ERROR * level / (term(self._smoothing(backend, residual.energy())) + 1e-30)).at_most(1)
        return backend.mute((term(traces) - fan * (1 - kept) * residual).on(backend), traces)
