"""A gather as one-dimensional problems: plane waves, wavenumbers or single traces."""

import numpy as np

from gpuime.backends import Array
from gpuime.backends.terms import Term, Value, term
from gpuime.conditioning.denoise import Denoiser
from gpuime.core.estimate import Findings
from gpuime.predict.base import WORKING_GRIDS
from gpuime.predict.survey import Survey
from gpuime.signal.batch import Batch, Geometry, Tables
from gpuime.signal.planewaves import Domain, PseudoDepth, SingleTraces
from gpuime.signal.regularise import OffsetGrid

TAPER = 0.45  # of the aperture
# Sines between which a gather fades out, on a short spread and on a long one. Wide angles are strong, and a short
# spread cuts them off. On a long one they hold most of the multiples: at 48 wavelengths, to keep them gains 3 dB.
ANGLES, SPREADS = ((0.45, 0.95), (0.75, 1.3)), (32, 44)  # and those two spreads, in wavelengths


def by_trace(survey: Survey, domain: str | None) -> bool:
    """Whether events are combined within single traces: if that is asked for, or if there is no moveout."""
    return domain == "trace" or (domain is None and bool(survey.why_no_moveout))


class Decomposition(Findings):
    """Takes a batch's traces to the domain in which events are combined, and back."""

    def __init__(self, survey: Survey, name: str | None, denoise: bool = False) -> None:
        self.grid: OffsetGrid | None = None
        self.domain: Domain
        self.working_floats, self._denoiser = 0, None
        if by_trace(survey, name):
            self.domain = SingleTraces(survey.band)
            self.chosen = {"domain": f"trace, since {survey.why_no_moveout}" if survey.why_no_moveout else "trace"}
            return
        self.grid = survey.grid
        self.domain = prestack = PseudoDepth(self.grid) if name == "pseudo-depth" else survey.plane_waves
        self.chosen = survey.grid_choices | {"domain": name or "plane-wave"}
        spread = survey.extent.farthest / (survey.velocity.top * survey.band.period)
        self._angles = [float(np.interp(spread, SPREADS, sines)) for sines in zip(*ANGLES, strict=True)]
        if denoise:
            self._denoiser = Denoiser(self.grid, survey.typical_slowness)
        self.working_floats = WORKING_GRIDS * self.grid.size + 6 * prestack.fk.elements

    def tables(self, geometry: Geometry) -> Tables:
        """The tables that take the traces to the grid of offsets, if there is one."""
        return self.grid.tables(geometry) if self.grid else {}

    def traces(self, batch: Batch) -> Term:
        """The traces that are decomposed: those on the grid, if there is one."""
        if not self.grid:
            return term(batch.data)
        traces = term(self._denoiser(batch, self.grid.gather(batch))) if self._denoiser else self.grid.gathered(batch)
        return traces * self.grid.edge_taper(batch, TAPER) * self.grid.angle_taper(batch, *self._angles)

    def spectra(self, batch: Batch, into: np.ndarray) -> Array:
        """The spectrum of each plane wave or trace, as (count, problems, frequencies)."""
        return self.domain.spectra(batch.backend, self.traces(batch), into)

    def restored(self, batch: Batch, problems: Value, out_of: np.ndarray) -> Array:
        """The batch's own traces, from plane waves or traces (count, problems, times)."""
        return self.scattered(batch, self.domain.inverse(batch.backend, problems, out_of))

    def scattered(self, batch: Batch, traces: Array) -> Array:
        """The batch's own traces, from those on the grid if there is one."""
        return self.grid.scatter(batch, traces) if self.grid else traces
