"""Plans that split a gather into one-dimensional problems."""

import numpy as np

from gpuime.backends import Array
from gpuime.core.errors import require
from gpuime.methods.base import Plan
from gpuime.signal.batch import Batch, Geometry, Tables
from gpuime.signal.planewaves import Domain, PseudoDepth, SingleTraces
from gpuime.signal.regularise import OffsetGrid
from gpuime.survey.sample import Survey

TAPER = 0.4  # of the aperture
DOMAIN_HELP = "Default: plane-wave, or trace where the data has no moveout."


def settled_gap(gap: float | None, survey: Survey, periods: float) -> float:
    duration = survey.band.duration
    require(gap is None or gap < duration / 2, f"--gap is {gap} s, but the record is only {duration:g} s long.")
    return gap or periods * survey.band.period


class DomainPlan(Plan):
    def __init__(self, survey: Survey, name: str | None) -> None:
        super().__init__(survey)
        self.grid: OffsetGrid | None = None
        self.domain: Domain
        if name == "trace" or (name is None and survey.why_no_moveout):
            self.domain = SingleTraces(survey.band)
            self.chosen["domain"] = name or f"trace, since {survey.why_no_moveout}"
            return
        self.grid = survey.grid
        self.domain = prestack = PseudoDepth(self.grid) if name == "pseudo-depth" else survey.plane_waves
        self.chosen |= survey.grid_choices | {"domain": name or "plane-wave"}
        self.working_floats += 12 * self.grid.size + 6 * prestack.fk.elements

    def tables(self, geometry: Geometry) -> Tables:
        return self.grid.tables(geometry) if self.grid else {}

    def spectra(self, batch: Batch, into: np.ndarray) -> Array:
        """(count, problems, frequencies)"""
        traces = batch.data
        if self.grid:
            traces = self.grid.gather(batch)
            traces *= self.grid.edge_taper(batch, TAPER)
        return self.domain.spectra(batch.backend, traces, into)

    def restored(self, batch: Batch, problems: Array, out_of: np.ndarray) -> Array:
        """From (count, problems, times) to the batch's own traces."""
        traces = self.domain.inverse(batch.backend, problems, out_of)
        return self.grid.scatter(batch, traces) if self.grid else traces

    def settle_gap(self, gap: float | None, survey: Survey, periods: float) -> int:
        """In the domain's samples."""
        gap = settled_gap(gap, survey, periods)
        self.chosen["gap (s)"] = round(gap, 4)
        return max(1, round(gap / self.domain.dt))
