"""SRME as its paper begins: one convolution of the data with itself,

    M = -i kz P P,

with no kz on a stack. It estimates no signature, gain or near offsets. So it holds the wavelet twice and its higher
orders are too strong, and the adaptive subtraction mends both in windows.
"""

import numpy as np

from gpuime.backends import Array
from gpuime.backends.terms import Value, term
from gpuime.predict.base import Plan
from gpuime.predict.nature import Nature
from gpuime.predict.surface.closed_loop import FILL, TAPER, TraceLoop
from gpuime.predict.surface.signature import GRAZING
from gpuime.predict.survey import Survey
from gpuime.recipe.predictors import PlainSrmeParameters
from gpuime.signal.batch import Batch, Geometry, Tables, single
from gpuime.signal.fk import FkTransform
from gpuime.signal.frequencies import DAMPING, PADDING


class PlainPlan(Plan):
    """M = -i kz P P, scaled to the data's peak."""

    predicts_peg_legs = True
    nature = Nature(bounces="surface")

    def __init__(self, parameters: PlainSrmeParameters, survey: Survey) -> None:
        super().__init__(survey)
        by_trace = bool(survey.why_no_moveout)
        self.condition_by(parameters.amplitudes, survey, by_trace)
        self.grid = None if by_trace else survey.grid
        if self.grid:
            self.fk = fk = FkTransform(self.grid, PADDING * survey.band.duration, DAMPING, FILL)
            obliquity = 1j * fk.vertical() * fk.angle_taper(*GRAZING)
            self.takes_flat_layers = True
            self.chosen |= survey.grid_choices
            self.working_floats += 6 * self.grid.size + 3 * fk.elements
        else:
            self.loop = TraceLoop(survey)
            obliquity = np.ones(1)
            self.chosen["domain"] = f"trace, since {survey.why_no_moveout}"
        self.obliquity = single(-obliquity / np.abs(obliquity).max())

    def tables(self, geometry: Geometry) -> Tables:
        return self.grid.tables(geometry) if self.grid else {}

    def predict(self, batch: Batch) -> Array:
        backend = batch.backend
        if self.grid:
            traces = self.grid.gathered(batch) * self.grid.edge_taper(batch, TAPER)
            traces = traces * self.onsets.reflections(batch, self.grid).on(backend)
            model = self.grid.scatter(
                batch, self.fk.inverse(backend, self._product(batch, self.fk.forward(backend, traces)))
            )
        else:
            traces = (self.onsets.reflections(batch) * batch.data).on(backend)
            model = self.loop.on_traces(batch, self._product(batch, self.loop.spectra(backend, traces)))
        # A square grows faster than the data. At the data's own peak, one filter can serve every gather.
        wanted, found = (
            backend.xp.abs(each).max(axis=(1, 2)[self.onsets.by_trace :], keepdims=True) for each in (batch.data, model)
        )
        return (term(model) * (wanted / (found + 1e-30))).on(backend)[:, None]

    def _product(self, batch: Batch, spectra: Array) -> Value:
        return term(spectra) * spectra * batch.backend.constant(self.obliquity)
