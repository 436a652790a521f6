"""Internal multiples under 3D dips.

The survey is cut into cells a wavelength wide. The traces of each are moved to its centre along the local slopes, which
makes one gather that is even in offset. `triples.py` predicts its multiples, and they go back to each trace.
"""

from dataclasses import replace

import numpy as np

from gpuime.backends import Backend
from gpuime.predict.areal.lattice import Lattice
from gpuime.predict.areal.layout import Box, Layout
from gpuime.predict.areal.scratch import pieces
from gpuime.predict.areal.shots import Prediction, Shots
from gpuime.predict.base import ShotPlan
from gpuime.predict.internal.iss.cmp import iss_plan
from gpuime.predict.internal.iss.dipping.cells import Cell
from gpuime.predict.internal.iss.dipping.triples import Triples
from gpuime.predict.patches import OVER_DIPS
from gpuime.predict.survey import FittedSurvey
from gpuime.recipe.predictors import IssAreaParameters
from gpuime.signal.batch import Batch
from gpuime.signal.slopes import RADIUS

CELLS_A_LANE = 4  # between two reports of progress: the lanes then seldom wait for each other
TILE_CELLS, TILE_TRACES = 12, 100_000  # at most: its side, at which reading the halo costs little; and its traces


class DippingPlan(ShotPlan):
    """Each cell is predicted by itself, with one scale, gain and Q for the survey."""

    def __init__(self, parameters: IssAreaParameters, layout: Layout) -> None:
        super().__init__(layout, None)
        assert isinstance(layout.survey, FittedSurvey)
        self.spacing = parameters.cell
        self.tile_size = min(np.sqrt(TILE_TRACES / layout.density), TILE_CELLS * self.spacing)
        of_cells = layout.survey.with_settings(supergather=1, source="point", top_mute=parameters.cell_mute)
        flat = iss_plan(parameters, of_cells.with_reflections(offset_spacing=parameters.offset_spacing))
        self.triples = Triples(flat)
        self.chosen |= flat.chosen | {"domain": "shot", "grid (m)": round(self.spacing)}
        self.nature = replace(flat.nature, early=OVER_DIPS, gain=flat.conditioning.gain)

    def around(self, tile: Box) -> Box:
        return around_cells(self.layout, self.spacing, tile)

    def predict(self, shots: Shots) -> Prediction:
        lattice, model = Lattice(shots, self.spacing), shots.scratch()
        wanted = np.unique(lattice.cells[shots.own])

        def predicted(number: int) -> None:
            cell = Cell(lattice, number)
            own = lattice.cells[cell.rows] == number
            with shots.backend.flush_to_zero(), np.errstate(all="ignore"):
                model[cell.rows[own]] = np.nan_to_num(
                    multiples_of(self.triples, shots.backend, cell)[own], posinf=0, neginf=0
                )

        for piece in shots.paced("Cells, pieces", pieces(len(wanted), CELLS_A_LANE * shots.backend.lanes)):
            shots.backend.each(predicted, wanted[piece])
        return Prediction([model])


def around_cells(layout: Layout, spacing: float, tile: Box) -> Box:
    """The midpoints that the cells of a tile and their slopes need. The cells are `spacing` metres wide."""
    return tile + (spacing + RADIUS * layout.wavelength) * np.array([[-1], [1]])


def multiples_of(triples: Triples, backend: Backend, cell: Cell) -> np.ndarray:
    """The internal multiples of one cell's traces, as (traces, samples) on the host."""
    flat, geometry = triples.flat, cell.geometry
    tables = backend.upload(flat.conditioning.tables(geometry) | flat.tables(geometry) | cell.tables)
    batch, put_back = flat.conditioning.removed(Batch(backend, geometry, cell.flattened(backend, tables), tables))
    return backend.download(put_back(triples(batch, cell)[:, None]))[0, 0]
