"""The response for internal multiples under 3D dips, from a sample of cells. See `predict/internal/iss/dipping`."""

from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from gpuime.core.estimate import Estimate
from gpuime.core.gathers import TRACE
from gpuime.fit.estimates.response import with_the_response
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.estimates.scale_and_q import LARGEST_SCALE, REWEIGHTINGS, STRENGTHS, USUAL_SHARE
from gpuime.fit.estimates.shots import ShotSample
from gpuime.predict.areal.lattice import Lattice
from gpuime.predict.internal.iss.cmp import iss_plan
from gpuime.predict.internal.iss.dipping import around_cells, multiples_of
from gpuime.predict.internal.iss.dipping.cells import Cell
from gpuime.predict.internal.iss.dipping.triples import Triples
from gpuime.recipe.predictors import IssAreaParameters, IssParameters
from gpuime.recipe.quantities import TrueScale
from gpuime.signal.batch import Geometry
from gpuime.signal.envelopes import Envelope
from gpuime.signal.spectrum import whitened
from gpuime.subtraction.weights import before_matching

CELL = 1.0  # wavelengths: less than a multiple's bounces lie apart, and over which the layers are taken as planes
SAMPLED_CELLS = 6  # as many as a CMP form's testbed has gathers


def over_dips(shots: ShotSample, gap: float | None, eliminate: bool) -> Estimate[IssAreaParameters]:
    """One scale, gain and Q serve the survey. `gap` is the user's, s."""
    spacing = round(CELL * shots.layout.wavelength)
    cells = [_cell_at(shots, spacing, place) for place in _sampled(shots)]
    survey = _sample_of(shots.sample, cells)
    found = with_the_response(IssParameters, iss_plan, survey, None, gap, eliminate=eliminate)
    flat = found.value
    own: dict[str, Any] = {
        "gridding": shots.sample.gridding,
        "response": _rescaled(flat, survey, cells[len(cells) // 2]),
    }
    parameters = IssAreaParameters(
        cell=float(spacing),
        offset_spacing=survey.spacing,
        cell_mute=flat.gridding.top_mute,
        **msgspec.structs.asdict(flat) | own,
    )
    return Estimate(parameters, doubts=found.doubts, described=found.described)


def _sampled(shots: ShotSample) -> np.ndarray:
    """The midpoints of some gathers of the sample."""
    geometry = shots.sample.geometry
    some = geometry.traces[np.unique(np.linspace(0, geometry.count - 1, SAMPLED_CELLS).astype(int))]
    return np.array([shots.layout.frame.pairs(each[each["live"]]).mean(axis=(0, 1)) for each in some])


def _cell_at(shots: ShotSample, spacing: float, place: np.ndarray) -> Cell:
    box = np.array([place, place])
    lattice = Lattice(shots.load(shots.layout, box, around_cells(shots.layout, spacing, box)), spacing)
    return Cell(lattice, int(np.linalg.norm(lattice.nodes - place, axis=1).argmin()))


def _sample_of(survey: Sample, cells: list[Cell]) -> Sample:
    """One that has those cells for its gathers."""
    fold = max(len(cell.rows) for cell in cells)
    traces, loaded = np.zeros((len(cells), fold), TRACE), np.zeros((len(cells), fold, survey.band.samples), np.float32)
    for number, cell in enumerate(cells):
        traces[number, : len(cell.rows)] = cell.geometry.traces[0]
        loaded[number, : len(cell.rows)] = cell.flattened(survey.backend, cell.tables)[0]
    keys = np.concatenate([cell.geometry.keys for cell in cells])
    geometry = Geometry(traces, keys, np.ones(len(cells)), np.arange(len(cells))[:, None], np.ones((len(cells), 0)))
    settings, extent = replace(survey.settings, supergather=1, source="point"), replace(survey.extent, fold=fold)
    return survey.with_gathers(geometry, loaded, settings=settings, extent=extent)


def _rescaled(flat: IssParameters, survey: Sample, cell: Cell) -> TrueScale:
    """The scale was found with flat layers, and is far too low where those fail. A model goes as its square."""
    host, response = survey.backend, flat.response
    model = multiples_of(Triples(iss_plan(flat, survey.with_gridding(flat.gridding))), host, cell)
    data, model = whitened(cell.band, cell.tables["cell traces"][None], model[None])
    weighting, scalar = before_matching(host, Envelope(cell.band), data, model[:, None]), 0.0
    for _ in range(REWEIGHTINGS):
        weighted = model * weighting(host, data - np.float32(scalar) * model)
        scalar = float(np.vdot(weighted, data) / (np.vdot(weighted, model) + 1e-30))
    if scalar <= STRENGTHS[1]:
        return response
    scale = min(USUAL_SHARE * response.scale * np.sqrt(scalar * response.strength), LARGEST_SCALE)
    return msgspec.structs.replace(response, scale=float(scale), strength=USUAL_SHARE**-2)
