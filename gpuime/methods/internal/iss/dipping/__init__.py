"""Internal multiples under 3D dips.

The survey is cut into cells a wavelength wide. The traces of each are moved to its centre along the local slopes, which
makes one gather that is even in offset. `triples.py` predicts its multiples, and they go back to each trace.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpuime.backends import Backend
from gpuime.methods.areal.lattice import Lattice
from gpuime.methods.areal.layout import Box, Layout
from gpuime.methods.areal.shots import Loader, Prediction, Shots
from gpuime.methods.base import ShotPlan
from gpuime.methods.internal.iss.cmp import AttenuationPlan
from gpuime.methods.internal.iss.dipping.cells import Cell, sample_of
from gpuime.methods.internal.iss.dipping.triples import Triples
from gpuime.methods.internal.scale_and_q import LARGEST_SCALE, REWEIGHTINGS, STRENGTHS, USUAL_SHARE
from gpuime.methods.patches import OVER_DIPS
from gpuime.signal.batch import Batch
from gpuime.signal.envelopes import Envelope
from gpuime.signal.slopes import RADIUS
from gpuime.signal.spectrum import whitened
from gpuime.subtraction.weights import before_matching
from gpuime.survey.sample import Survey

CELL = 1.0  # wavelengths: less than a multiple's bounces lie apart, and over which the layers are taken as planes
SAMPLED_CELLS = 6  # as many as a CMP form's testbed has gathers
TILE_CELLS, TILE_TRACES = 12, 100_000  # at most: its side, at which reading the halo costs little; and its traces


class DippingPlan(ShotPlan):
    """Each cell is predicted by itself, with one scale, gain and Q for the survey."""

    def __init__(self, layout: Layout, load: Loader, flat: Callable[[Survey], AttenuationPlan]) -> None:
        """`flat` plans the method for gathers, here from a sample of cells."""
        super().__init__(layout)
        self.spacing = round(CELL * layout.wavelength)
        self.tile_size = min(np.sqrt(TILE_TRACES / layout.density), TILE_CELLS * self.spacing)
        cells = [self._cell_at(load, place) for place in self._sampled()]
        self.flat = flat(sample_of(layout.survey, cells))
        self.triples = Triples(self.flat)
        self._rescale(layout.survey.backend, cells[len(cells) // 2])
        self.adopt(self.flat.estimate(None))
        self.chosen |= {"domain": "shot", "grid (m)": self.spacing}
        self.nature = replace(self.flat.nature, early=OVER_DIPS, gain=self.flat.conditioning.gain)

    def _sampled(self) -> np.ndarray:
        """The midpoints of some gathers of the survey's sample."""
        geometry = self.layout.survey.geometry
        some = geometry.traces[np.unique(np.linspace(0, geometry.count - 1, SAMPLED_CELLS).astype(int))]
        return np.array([self.layout.frame.pairs(each[each["live"]]).mean(axis=(0, 1)) for each in some])

    def _cell_at(self, load: Loader, place: np.ndarray) -> Cell:
        box = np.array([place, place])
        lattice = Lattice(load(self.layout, box, self.around(box)), self.spacing)
        return Cell(lattice, int(np.linalg.norm(lattice.nodes - place, axis=1).argmin()))

    def _rescale(self, host: Backend, cell: Cell) -> None:
        """The scale was found with flat layers, and is far too low where those fail. A model goes as its square."""
        earth, data, model = self.flat.earth, cell.tables["cell traces"][None], self._multiples(host, cell)[None]
        data, model = whitened(cell.band, data, model)
        envelope, scalar = Envelope(cell.band), 0.0
        weighting = before_matching(host, envelope, data, model[:, None])
        for _ in range(REWEIGHTINGS):
            weighted = model * weighting(host, data - np.float32(scalar) * model)
            scalar = float(np.vdot(weighted, data) / (np.vdot(weighted, model) + 1e-30))
        if scalar > STRENGTHS[1]:
            scale = min(USUAL_SHARE * earth.scale * np.sqrt(scalar * earth.strength), LARGEST_SCALE)
            self.flat.assume(replace(earth, scale=float(scale), strength=USUAL_SHARE**-2))

    def around(self, tile: Box) -> Box:
        return tile + (self.spacing + RADIUS * self.layout.wavelength) * np.array([[-1], [1]])

    def predict(self, shots: Shots) -> Prediction:
        lattice, model, done = Lattice(shots, self.spacing), shots.scratch(), list[int]()
        wanted = np.unique(lattice.cells[shots.own])

        def predicted(number: int) -> None:
            cell = Cell(lattice, number)
            own = lattice.cells[cell.rows] == number
            with shots.backend.flush_to_zero(), np.errstate(all="ignore"):
                model[cell.rows[own]] = np.nan_to_num(self._multiples(shots.backend, cell)[own], posinf=0, neginf=0)
            done.append(number)
            shots.progress("Cells", len(done), len(wanted))

        shots.backend.each(predicted, wanted)
        return Prediction([model])

    def _multiples(self, backend: Backend, cell: Cell) -> np.ndarray:
        flat, geometry = self.flat, cell.geometry
        tables = backend.upload(flat.conditioning.tables(geometry) | flat.tables(geometry) | cell.tables)
        batch, put_back = flat.conditioning.removed(Batch(backend, geometry, cell.flattened(backend, tables), tables))
        return backend.download(put_back(self.triples(batch, cell)[:, None]))[0, 0]
