"""SRME on CMP gathers, as products in f-k; or on the traces of a stack."""

from dataclasses import replace

import numpy as np

from gpuime.backends import Array
from gpuime.predict.base import Plan
from gpuime.predict.nature import Nature
from gpuime.predict.surface.closed_loop import GatherLoop
from gpuime.predict.surface.sea_surface import SeaSurface
from gpuime.predict.surface.wide_angles import short_filter_length
from gpuime.predict.survey import Survey
from gpuime.recipe.predictors import SrmeParameters
from gpuime.signal.batch import Batch, Geometry, Tables

SPACINGS = (1.6, 2.3)  # shortest wavelengths between traces: from the first, traces cannot be made up between them
ON_A_SECTION = 2.0  # standard deviations: with no offsets to tell, a fitted source reaches 4 where there is no sea
OWN_ERRORS = (0.01, 3.0)  # of the prediction at those spacings: see `Nature.own_error`


class SrmePlan(Plan):
    """M = A P P / (1 + A P), with the fitted A = -1 / S: see `closed_loop.py`."""

    predicts_peg_legs = True

    def __init__(self, parameters: SrmeParameters, survey: Survey) -> None:
        super().__init__(survey)
        self.condition_by(parameters.amplitudes, survey, bool(survey.why_no_moveout))
        self.iterations, self.sea = parameters.iterations, SeaSurface(parameters.sea, survey)
        self.chosen |= self.sea.chosen
        loop = self.sea.loop
        self.nature = Nature(bounces="surface", signature=True, longest_filter=short_filter_length(survey))
        if isinstance(loop, GatherLoop):
            self.takes_flat_layers, self.carried_from = True, loop.grid
            self.chosen |= survey.grid_choices | ({"near offsets": "solved for"} if loop.solves else {})
            self.working_floats += 14 * loop.grid.size + 5 * loop.fk.elements
            spacing = survey.spacing * survey.band.high / loop.fk.top
            self.nature = replace(self.nature, own_error=float(np.interp(spacing, SPACINGS, OWN_ERRORS)))
        else:
            self.nature = replace(self.nature, head_start=ON_A_SECTION)
            self.chosen["domain"] = f"trace, since {survey.why_no_moveout}"

    def tables(self, geometry: Geometry) -> Tables:
        return self.sea.loop.tables(geometry)

    def predict(self, batch: Batch) -> Array:
        return self.sea.loop.predicted(batch, self.sea.inverse, self.iterations)[:, None]

    def gridded(self, batch: Batch) -> Array:
        assert isinstance(self.sea.loop, GatherLoop)
        return self.sea.loop.gridded(batch, self.sea.inverse, self.iterations)
