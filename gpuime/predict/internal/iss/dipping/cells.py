"""The traces of a cell of midpoints, as one gather at its centre."""

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.predict.areal.lattice import Lattice
from gpuime.predict.areal.moving import Mover, earth, midpoints_and_offsets
from gpuime.signal.batch import Geometry, Tables, single

MOST_LAYERS = 6  # the work goes as their cube: over four planes, four lose 0.4 dB, and eight gain 0.1
PHASE_ERROR = 0.1  # radians, as the RMS over all events: a layer more must mend that much
REACH = 1.5  # cells from the centre, within which a trace may fill an offset that the cell lacks
CLASSES = 8  # of offset in a wavelength


class Cell:
    """Its traces in order of offset, its layers of one slope each, and the tables that move it to its centre."""

    def __init__(self, lattice: Lattice, number: int) -> None:
        shots, self.centre = lattice.shots, lattice.nodes[number]
        layout, self.band, self.slowness = shots.layout, shots.layout.survey.band, lattice.slowness(number)
        spacing = layout.wavelength / CLASSES
        self.rows = _members(lattice, number, spacing)
        tolerance = PHASE_ERROR * self.band.period / (np.pi * layout.farthest / 2)
        self.layers, self.cuts = lattice.slopes(number).layers(MOST_LAYERS, tolerance)
        self.mover = Mover.of(self.slowness, spacing, layout.farthest)

        self.recorded, traces = single(midpoints_and_offsets(shots.pairs[self.rows])), shots.table[self.rows]
        self.recorded[:, :2] = lattice.midpoints[self.rows] - self.centre
        traces["offsets"], keys = lattice.offsets[self.rows], shots.keys(np.broadcast_to(self.centre, (1, 2, 2)))
        self.geometry = Geometry(traces[None], keys, np.ones(1), np.zeros((1, 1), int), np.ones((1, 0)))
        slopes = self.layers.at(self.band.times, self.band, self.cuts)
        self.tables: Tables = {
            "cell traces": shots.data[self.rows],
            "cell recorded": self.recorded,
            "cell centred": self.recorded * np.array([0, 0, 1, 1], np.float32),
            "cell earth": earth(self.band, slopes, self.slowness)[None],
            "cell rows": np.arange(len(self.rows), dtype=np.int32),
        }

    def flattened(self, backend: Backend, tables: Tables) -> Array:
        """(1, traces, samples): at the centre, and with no azimuthal moveout."""
        traces, recorded, centred, rows = (tables[f"cell {name}"] for name in ("traces", "recorded", "centred", "rows"))
        return self.mover(backend, traces, recorded, centred, rows, 0 * rows, tables["cell earth"], False)[None]

    def carried(self, backend: Backend, tables: Tables, traces: Array, earths: Array) -> Array:
        """Traces from the centre to their own midpoints, over one earth."""
        recorded, centred, rows = (tables[f"cell {name}"] for name in ("recorded", "centred", "rows"))
        return self.mover(backend, traces, centred, recorded, rows, 0 * rows, earths)


def _members(lattice: Lattice, number: int, spacing: float) -> np.ndarray:
    """The cell's own traces, and the nearest of each class of offset that those lack; in order of offset."""
    near = lattice.around(number, REACH * lattice.spacing)
    own, classes = lattice.cells[near] == number, np.rint(lattice.offsets[near] / spacing)
    order = np.argsort(np.linalg.norm(lattice.midpoints[near] - lattice.nodes[number], axis=1), kind="stable")
    lent = order[np.unique(classes[order], return_index=True)[1]]
    rows = np.r_[near[own], near[lent[~np.isin(classes[lent], classes[own])]]]
    return rows[np.argsort(lattice.offsets[rows], kind="stable")]
