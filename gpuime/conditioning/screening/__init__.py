"""Screening: bad traces and noise are found once, and nothing that is estimated, predicted or matched sees them.

    screened = polarity * (recorded - noise)        output = recorded - polarity * multiples(screened)

A noisy or spiky trace has no weight, and its neighbours stand in for it along the moveout. So it still loses its
multiples, and keeps its noise. A sound gather passes bit for bit. The tests are in `backends/steps`.
"""

from dataclasses import dataclass, replace

import numpy as np

from gpuime.backends import Array
from gpuime.backends.rules import IS_REVERSED, Fan, ScreenRule
from gpuime.backends.steps.neighbours import Neighbours, neighbours_of, standing_in
from gpuime.backends.terms import term
from gpuime.conditioning.screening.ground_roll import GroundRoll
from gpuime.conditioning.screening.low_cut import low_cut_of
from gpuime.signal.batch import Batch, Geometry, Tables, single
from gpuime.signal.carpets import carpets, in_rings
from gpuime.signal.moveout import Moveout
from gpuime.signal.spectrum import Band

LEAST_CELL = 4  # samples: the energy of fewer would fall to nothing between the peaks of a wavelet
_TABLES = ("order", "counts", "distances", "slowness")


@dataclass(frozen=True)
class Screened:
    """A batch as a prediction sees it, and what was found."""

    batch: Batch
    faults: Array  # (loaded, fold): the bits of `rules.FAULTS`

    @property
    def polarity(self) -> Array:
        """(loaded, fold, 1): -1 for a reversed trace, and else 1."""
        return 1 - 2 * (self.faults[..., None] & IS_REVERSED > 0).astype(np.float32)


class Screen:
    """Takes out swell, then bad traces, then reversed polarity, then ground roll."""

    def __init__(self, band: Band, moveout: Moveout | None, ground_roll: GroundRoll | None = None) -> None:
        """With no `moveout` the gathers are taken to be flat."""
        self.band, self.moveout, self.ground_roll = band, moveout, ground_roll
        cell = max(band.count(band.period), LEAST_CELL)
        self._rule = ScreenRule(low_cut_of(band), cell, cell * band.dt, ground_roll.fan if ground_roll else Fan())

    def tables(self, geometry: Geometry) -> Tables:
        """The order of each gather's traces, and the moveout."""
        live, distances = geometry.traces["live"], single(np.abs(geometry.traces["offsets"]))
        order, counts = np.argsort(~live, axis=1, kind="stable").astype(np.int32), live.sum(axis=1, dtype=np.int32)
        for gather in np.flatnonzero(carpets(geometry.traces)):  # there, the next offset may lie across the carpet
            order[gather] = in_rings(geometry.traces[gather])
        if self.moveout:
            tables = (
                self.moveout.tables(geometry)
                if self.ground_roll
                else {"slowness": self.moveout.slowness(geometry.keys)}
            )
        else:
            tables = {"slowness": np.zeros((len(live), self.band.samples), np.float32)}
        if geometry.companion_scales.size:
            tables |= neighbours_of(order, counts, distances)._asdict()
        return tables | {"order": order, "counts": counts, "distances": distances}

    def __call__(self, batch: Batch) -> Screened:
        """It uses up the batch's traces."""
        order, counts, distances, slowness = (batch.tables[name] for name in _TABLES)
        traces, faults = batch.backend.screen(batch.loaded, order, counts, distances, slowness, self._rule)
        if self.ground_roll:
            traces = self.ground_roll.removed(batch, traces, self.moveout)
        others = None if batch.companions is None else _in_polarity(batch, faults)
        return Screened(replace(batch, loaded=traces, companions=others), faults)


def _in_polarity(batch: Batch, faults: Array) -> Array:
    """The companions. A given model may be reversed where the data is, or not: its own neighbours tell."""
    backend, xp, normal = batch.backend, batch.backend.xp, (faults[..., None] & IS_REVERSED == 0).astype(np.float32)
    near, files = Neighbours(*(batch.tables[name] for name in Neighbours._fields)), []
    for number in range(batch.companions.shape[1]):
        own = xp.ascontiguousarray(batch.companions[:, number])
        theirs = standing_in(backend, near, own, batch.tables["slowness"], normal)
        agreement = (term(own) * theirs).along(backend)
        files.append((term(own) * (1 - 2 * (agreement < 0).astype(np.float32))).on(backend))
    return xp.stack(files, axis=1)
