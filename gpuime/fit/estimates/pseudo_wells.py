"""How the beds of each tied log move over the survey, and where it is to be modelled again."""

import numpy as np
from msgspec.structs import replace

from gpuime.core.estimate import Estimate, Findings
from gpuime.fit.estimates.gain import condition
from gpuime.fit.estimates.sample import GATHERS_A_PICK, Sample
from gpuime.fit.estimates.tie import Tie
from gpuime.predict.internal.pseudo_wells import bending
from gpuime.predict.internal.tied import TiedPlan
from gpuime.recipe.predictors import InterbedWellsParameters, TiedWell
from gpuime.recipe.quantities import LayerTable, Picks, Pulse
from gpuime.signal.spectrum import hats
from gpuime.signal.warping import followed

OVERBURDENS = np.linspace(-0.4, 0.4, 21)  # of t v^2 at the top of the log: as far as the tie's search goes
MOST_GATHERS, MOST_TRACES = 256, 1024  # at which the horizons are followed: each takes some 2 ms, and its reading
MOST_PANELS = 64  # of a stack, from which those traces are taken
BENT_PERIODS = 1 / 40  # the RMS by which shifts may differ from a line: a multiple then errs by 16 degrees, or -11 dB
# The layers in all the models of a well, which then take some 5 s. Each model counts for so many more, which also
# bounds their memory; and a gather costs 30 times as much as a trace.
MOST_LAYERS, MORE_LAYERS, GATHER_COST = 75_000, 300, 30


def from_the_wells(survey: Sample) -> Estimate[InterbedWellsParameters]:
    """The parameters of a prediction from the tied logs. At least one well must tie."""
    found, by_trace = Findings(), bool(survey.why_no_moveout)
    wells = survey.once_for_all("pseudo-wells", _followed)
    survey, amplitudes = found.adopt(condition(survey, by_trace))
    parameters = InterbedWellsParameters(gridding=survey.gridding, amplitudes=amplitudes, wells=wells)
    if by_trace:
        return found.estimate(parameters)
    plan, batch = TiedPlan(parameters, survey), survey.batch(survey.grid.tables, most=GATHERS_A_PICK)
    data = survey.grid.gather(batch)

    def with_its_overburden(number: int) -> TiedWell:
        best = max(OVERBURDENS, key=lambda share: plan.explained(batch, data, number, share))
        return replace(wells[number], overburden=float(best))

    return found.estimate(replace(parameters, wells=tuple(map(with_its_overburden, range(len(wells))))))


def _followed(survey: Sample) -> tuple[TiedWell, ...]:
    places, stacks = _stations(survey)
    return tuple(_with_pseudo_wells(survey, tie, places, stacks) for tie in survey.wells.accepted)


def _stations(survey: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Places from all over the survey, and their near stacks."""
    wells, stacked, places, stacks = survey.wells, survey.extent.stacked, [], []
    for geometry, data in survey.everything(MOST_PANELS if stacked else MOST_GATHERS):
        for key, table, traces in zip(geometry.keys, geometry.traces, data, strict=True):
            live = table["live"]
            if stacked:
                places += list(wells.places(table[live]))
                stacks += list(traces[live])
            elif live.any():
                places.append(wells.places(key))
                stacks.append(wells.stack(survey.backend, key, traces[live], table["offsets"][live]))
    some = np.unique(np.reshape(places, (-1, len(wells.words))), axis=0, return_index=True)[1]
    some = some[np.unique(np.linspace(0, len(some) - 1, MOST_TRACES).round().astype(int))]
    return np.array(places)[some], np.array([stacks[each] for each in some])


def _with_pseudo_wells(survey: Sample, tie: Tie, places: np.ndarray, stacks: np.ndarray) -> TiedWell:
    """Each goes to the one of those places that the others serve worst, until all are served or the time is up."""
    band, fit, at_the_well = survey.band, tie.fit, survey.wells.places(tie.key)
    assert fit
    others = (places != at_the_well).any(axis=1)
    places = np.vstack([at_the_well, places[others]])
    knots, shifts = followed(np.vstack([tie.trace, stacks[others]]), places, band)

    energy = hats(band.times, knots) @ (fit.primaries / fit.gain) ** 2
    weights = np.sqrt(energy / energy.sum())  # a shift counts as much as the primaries that it moves
    bent = bending(knots, weights)
    layers = len(fit.layers.down_to(band.duration).velocity) + MORE_LAYERS
    most = MOST_LAYERS / layers / (1 if survey.why_no_moveout else GATHER_COST)
    chosen, errors = [0], np.linalg.norm(shifts @ bent, axis=1)
    while errors.max() > BENT_PERIODS * band.period and len(chosen) < most:
        chosen.append(int(errors.argmax()))
        errors = np.minimum(errors, np.linalg.norm((shifts - shifts[chosen[-1]]) @ bent, axis=1))
    return TiedWell(
        place=at_the_well,
        logged=(float(fit.seismic[0]), float(fit.seismic[-1])),
        share=fit.share,
        overburden=0.0,
        gain=fit.gain,
        knots=knots,
        weights=weights,
        pseudo_wells=shifts[chosen],
        shifts=Picks(places=places, values=shifts),
        layers=LayerTable.of(fit.layers),
        wavelet=Pulse.of(fit.wavelet),
    )
