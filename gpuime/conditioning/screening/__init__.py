"""Screening: bad traces and noise are found once, and nothing that is estimated, predicted or matched sees them.

    screened = polarity * (recorded - noise)        output = recorded - polarity * multiples(screened)

A noisy or spiky trace has no weight, and its neighbours stand in for it along the moveout. So it still loses its
multiples, and keeps its noise. A sound gather passes bit for bit.
"""

from dataclasses import dataclass, replace

import numpy as np

from gpuime.backends import Array
from gpuime.backends.terms import term
from gpuime.conditioning.screening.erratic import Erratic
from gpuime.conditioning.screening.ground_roll import GroundRoll
from gpuime.conditioning.screening.neighbours import neighbour_tables, standing_in
from gpuime.conditioning.screening.polarity import polarities
from gpuime.conditioning.screening.swell import LowCut
from gpuime.signal.batch import Batch, Geometry, Tables
from gpuime.signal.moveout import Moveout
from gpuime.signal.spectrum import Band

# What can be found of a trace, a bit each. The host knows "clipped" and the last two from reading the traces.
FAULTS = ("noisy", "spiky", "clipped", "reversed", "swell", "bias", "wild offset", "wild coordinates")


@dataclass(frozen=True)
class Screened:
    """A batch as a prediction sees it, and what was found."""

    batch: Batch
    polarity: Array  # (loaded, fold, 1): -1 for a reversed trace, and else 1
    faults: Array  # (loaded, fold, 1): bits, in the order of FAULTS


class Screen:
    """Takes out swell, then bad traces, then reversed polarity, then ground roll."""

    def __init__(self, band: Band, moveout: Moveout | None, ground_roll: GroundRoll | None = None) -> None:
        """With no `moveout` the gathers are taken to be flat."""
        self.band, self.moveout, self.ground_roll = band, moveout, ground_roll
        self._low_cut, self._erratic = LowCut(band), Erratic(band)

    def tables(self, geometry: Geometry) -> Tables:
        """Each trace's neighbours, and the moveout."""
        flat = {"slowness": np.zeros((len(geometry.keys), self.band.samples), np.float32)}
        return neighbour_tables(geometry) | (self.moveout.tables(geometry) if self.moveout else flat)

    def __call__(self, batch: Batch) -> Screened:
        backend, xp = batch.backend, batch.backend.xp
        traces, swell, bias = self._low_cut(backend, batch.loaded)
        noisy, spiky = self._erratic(batch, traces)
        sound = 1 - xp.maximum(noisy, spiky)
        fan = self.ground_roll.fan(batch) if self.ground_roll else None
        polarity = polarities(batch, traces if fan is None else ((1 - term(fan)) * traces).on(backend), sound)
        if not backend.surely_none(noisy, spiky, polarity < 0, swell, bias):
            traces = backend.mute(standing_in(batch, traces, sound, polarity), batch.loaded)
        if self.ground_roll:
            traces = self.ground_roll.removed(batch, traces, fan, self.moveout)
        others = None if batch.companions is None else _in_polarity(batch, polarity)
        flags = {"noisy": noisy, "spiky": spiky, "reversed": polarity < 0, "swell": swell * sound, "bias": bias * sound}
        faults = sum(flag.astype(np.int32) * (1 << FAULTS.index(name)) for name, flag in flags.items())
        return Screened(replace(batch, loaded=traces, companions=others), polarity, faults)


def _in_polarity(batch: Batch, polarity: Array) -> Array:
    """The companions. A given model may be reversed where the data is, or not: its own neighbours tell."""
    backend, xp, normal = batch.backend, batch.backend.xp, (polarity > 0).astype(np.float32)
    files = []
    for number in range(batch.companions.shape[1]):
        own = xp.ascontiguousarray(batch.companions[:, number])
        agreement = (term(own) * standing_in(batch, own, normal, normal)).along(backend)
        files.append((term(own) * (1 - 2 * (agreement < 0).astype(np.float32))).on(backend))
    return xp.stack(files, axis=1)
