"""Inverse-scattering-series prediction of internal multiples (Araujo and others, 1994; Weglein and others, 1997)."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
import scipy.fft

from gpuime.backends import Array, Backend
from gpuime.core.errors import require
from gpuime.core.options import option
from gpuime.methods.base import GridPlan, Method, Plan
from gpuime.methods.survey import Survey
from gpuime.signal.batch import Batch, single
from gpuime.signal.matching import peak
from gpuime.signal.planewaves import PseudoDepth
from gpuime.signal.spectrum import whitening

TAPER = 0.3  # of the aperture


@dataclass(frozen=True, kw_only=True)
class Iss(Method):
    """Internal multiples from every deep-shallow-deep triple of events. Needs no velocities and no picks."""

    name: ClassVar[str] = "iss"
    domain: Literal["plane-wave", "pseudo-depth", "trace"] | None = option(
        None, "Where events are combined. Default: plane-wave, or trace where the data has no moveout."
    )
    gap: float | None = option(None, "Least time between the events of a triple, s. Default: two periods.")

    def _plan(self, survey: Survey) -> Plan:
        if self.domain == "trace" or (self.domain is None and survey.why_no_moveout):
            return _TracePlan(self, survey)
        return _GatherPlan(self, survey)


def settle_gap(gap: float | None, survey: Survey, periods: float = 2.0) -> float:
    duration = survey.band.duration
    require(gap is None or gap < duration / 2, f"--gap is {gap} s, but the record is only {duration:g} s long.")
    return gap or periods * survey.band.period


def _filters(amplitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Before: shorten the wavelet. After: turn the cube of the short wavelet back into the data's own."""
    before = whitening(amplitude)
    return before, -1 / (before * ((amplitude * before) ** 2 + 0.02))


def _triple_sum(backend: Backend, traces: Array, gap: int) -> Array:
    """Scaled to be proportional to the traces, since their cube would leave the range of float32."""
    scale = peak(backend, traces) + 1e-30
    rows = (traces / scale).reshape(-1, traces.shape[-1])
    return backend.iss(rows, rows, gap).reshape(traces.shape) * scale


class _GatherPlan(GridPlan):
    def __init__(self, method: Iss, survey: Survey) -> None:
        super().__init__(survey)
        self.domain = PseudoDepth(self.grid) if method.domain == "pseudo-depth" else survey.plane_waves
        before, after = _filters(survey.wavelet_amplitude(self.domain.fk.frequencies))
        self.into, self.out_of = self.domain.into(before), self.domain.out_of(after)
        gap = settle_gap(method.gap, survey)
        self.gap = max(1, round(gap / self.domain.dt))
        self.chosen |= {"domain": method.domain or "plane-wave", "gap (s)": round(gap, 4)}
        self.working_floats += 6 * self.domain.fk.elements

    def predict(self, batch: Batch) -> Array:
        backend = batch.backend
        grid = self.grid.gather(batch)
        grid *= self.grid.edge_taper(batch, TAPER)
        triples = _triple_sum(backend, self.domain.forward(backend, grid, self.into), self.gap)
        return self.grid.scatter(batch, self.domain.inverse(backend, triples, self.out_of))[:, None]


class _TracePlan(Plan):
    def __init__(self, method: Iss, survey: Survey) -> None:
        super().__init__(survey)
        band, gap = survey.band, settle_gap(method.gap, survey)
        self.size = 2 * scipy.fft.next_fast_len(band.samples * 5 // 8 + 8, real=True)
        frequencies = scipy.fft.rfftfreq(self.size, band.dt)
        amplitude = survey.wavelet_amplitude(frequencies)
        self.before, self.after = (single(part * (frequencies <= band.high)) for part in _filters(amplitude))
        self.gap = band.count(gap)
        reason = "" if method.domain else f", since {survey.why_no_moveout}"
        self.chosen |= {"domain": f"trace{reason}", "gap (s)": round(gap, 4)}

    def predict(self, batch: Batch) -> Array:
        backend = batch.backend

        def filtered(traces: Array, spectrum: np.ndarray) -> Array:
            spectra = backend.fft.rfft(traces, self.size) * backend.constant(spectrum)
            return backend.fft.irfft(spectra, self.size)[..., : traces.shape[-1]]

        return filtered(_triple_sum(backend, filtered(batch.data, self.before), self.gap), self.after)[:, None]
