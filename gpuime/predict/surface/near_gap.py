"""The near offsets of a 2D line in shallow water, solved for one CMP at a time.

Moveout fails across a gap that is wide for the water's depth. But the bounces within it lie so close together that the
earth is flat to them. So the closed loop of the CMP form gives those traces, and they count as recorded.
"""

from dataclasses import replace

import numpy as np

from gpuime import backends
from gpuime.core.gathers import TRACE
from gpuime.predict.amplitudes import conditioning_of
from gpuime.predict.areal.nearest import offsets_of
from gpuime.predict.areal.scratch import pieces
from gpuime.predict.areal.shots import Shots
from gpuime.predict.surface.closed_loop import GatherLoop
from gpuime.predict.surface.sea_surface import SeaSurface
from gpuime.predict.survey import Survey
from gpuime.recipe.predictors import NearGapParameters
from gpuime.signal.batch import Batch, Geometry

WIDER = 1.5  # times the usual gap: a CMP with a wider one, as at a line's end, has none solved
GATHERS = 8  # at a time


class NearGap:
    """The CMP form's source and loop, which give a line's missing traces."""

    def __init__(self, parameters: NearGapParameters, survey: Survey) -> None:
        survey = survey.with_settings(supergather=1)
        self.sea, self.conditioning = SeaSurface(parameters.sea, survey), conditioning_of(parameters.amplitudes, survey)
        assert isinstance(self.sea.loop, GatherLoop)
        self.loop = self.sea.loop

    def filled(self, shots: Shots) -> Shots:
        """The shots, with the traces that were solved for after the recorded ones."""
        offsets, cmps = offsets_of(shots.pairs), np.unique(shots.table["cdp"], return_inverse=True)[1]
        gathers = np.split(np.lexsort((offsets, cmps)), np.cumsum(np.bincount(cmps))[:-1])
        gathers = [rows for rows in gathers if offsets[rows[0]] < WIDER * self.loop.gap]
        data, tables, nodes = list[np.ndarray](), [shots.table], self.loop.grid.offsets
        for first in range(0, len(gathers), GATHERS):
            some = gathers[first : first + GATHERS]
            for rows, grid in zip(some, self._gridded(shots, some), strict=True):
                missing = nodes[nodes < offsets[rows[0]] - nodes[1] / 2]
                data.append(grid[: len(missing)])
                tables.append(_at_offsets(shots.table[rows[0]], missing))
        table, layout = np.concatenate(tables), replace(shots.layout, near_gap=0.0)
        whole = shots.room.rows(len(table), shots.data.shape[1])
        for piece in pieces(len(shots.data)):
            whole[piece] = shots.data[piece]
        if data:
            whole[len(shots.data) :] = np.concatenate(data)
        return replace(shots, layout=layout, data=whole, table=table, wanted=True)

    def _gridded(self, shots: Shots, gathers: list[np.ndarray]) -> np.ndarray:
        count, fold, conditioning = len(gathers), max(map(len, gathers)), self.conditioning
        traces, loaded = np.zeros((count, fold), TRACE), np.zeros((count, fold, shots.data.shape[1]), np.float32)
        for number, rows in enumerate(gathers):
            traces[number, : len(rows)], loaded[number, : len(rows)] = shots.table[rows], shots.data[rows]
        keys = shots.keys(shots.pairs[[rows[0] for rows in gathers]])
        geometry = Geometry(
            traces, keys, np.full(count, shots.layout.scale), np.arange(count)[:, None], np.ones((count, 0))
        )
        batch = Batch(
            backends.host(shots.backend), geometry, loaded, conditioning.tables(geometry) | self.loop.tables(geometry)
        )
        grids = np.nan_to_num(self.sea.gridded(conditioning.removed(batch)[0]), posinf=0, neginf=0)
        return grids if conditioning.gain is None else grids * conditioning.gain


def _at_offsets(trace: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """TRACE records with that one's midpoint and azimuth."""
    table, way = np.repeat(trace, len(offsets)), trace["receiver_xy"] - trace["source_xy"]
    halves = offsets[:, None] / 2 * way / np.linalg.norm(way)
    table["source_xy"], table["receiver_xy"] = (trace["source_xy"] + way / 2 + side * halves for side in (-1, 1))
    table["offsets"] = offsets
    return table
