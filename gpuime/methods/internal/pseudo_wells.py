"""A tied log, carried along the horizons and modelled again where its beds have thickened or thinned.

Away from the well, the primary at its time t has moved by s(t). A multiple with bounces at t1, t2 and t3 moves by
s(t1) - s(t2) + s(t3), which is s at its own time only if s is linear. So a model serves every place whose shifts differ
from its own by a straight line, and others get a pseudo-well: the log, stretched to their times.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft

from gpuime.core.layers import Layers
from gpuime.core.picks import Locations, Spread
from gpuime.methods.internal.gap import settled_gap
from gpuime.modelling import reflectivity
from gpuime.signal.spectrum import hats
from gpuime.signal.warping import followed
from gpuime.survey.sample import Survey
from gpuime.survey.tie import Tie
from gpuime.survey.tie.fit import TieFit

MOST_GATHERS, MOST_TRACES = 256, 1024  # at which the horizons are followed: each takes some 2 ms, and its reading
MOST_PANELS = 64  # of a stack, from which those traces are taken
BENT_PERIODS = 1 / 40  # the RMS by which shifts may differ from a line: a multiple then errs by 16 degrees, or -11 dB
# The layers in all the models of a well, which then take some 5 s. Each model counts for so many more, which also
# bounds their memory; and a gather costs 30 times as much as a trace.
MOST_LAYERS, MORE_LAYERS, GATHER_COST = 75_000, 300, 30


@dataclass(frozen=True, eq=False)
class PseudoWells:
    """Of one well, which is the first of them."""

    knots: np.ndarray  # s, at the well
    shifts: Spread  # s(knots) over the survey
    own: np.ndarray  # (models, knots): the same at each pseudo-well
    bent: np.ndarray  # (knots, knots): takes shifts to their weighted difference from a line

    def nearest(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For records (n,): the number of the best model, and the times in it (n, knots) of what arrives at `knots`."""
        shifts = self.shifts.at(keys)
        best = np.linalg.norm((shifts @ self.bent)[:, None] - self.own @ self.bent, axis=2).argmin(axis=1)
        arrivals, later = np.maximum.accumulate(self.knots + shifts, axis=1), shifts - self.own[best]
        return best, self.knots - [np.interp(self.knots, *pair) for pair in zip(arrivals, later, strict=True)]


def stations(survey: Survey) -> tuple[np.ndarray, np.ndarray]:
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


def pseudo_wells(survey: Survey, tie: Tie, places: np.ndarray, stacks: np.ndarray) -> PseudoWells:
    """Each goes to the one of those `stations` that the others serve worst, until all are served or the time is up."""
    band, fit, at_the_well = survey.band, tie.fit, survey.wells.places(tie.key)
    assert fit
    others = (places != at_the_well).any(axis=1)
    places = np.vstack([at_the_well, places[others]])
    knots, shifts = followed(np.vstack([tie.trace, stacks[others]]), places, band)

    energy = hats(band.times, knots) @ (fit.primaries / fit.gain) ** 2
    weights = np.sqrt(energy / energy.sum())  # a shift counts as much as the primaries that it moves
    line = np.c_[weights, weights * knots]
    bent = np.diag(weights) @ (np.eye(len(knots)) - line @ np.linalg.pinv(line))
    layers = len(fit.layers.down_to(band.duration).velocity) + MORE_LAYERS
    most = MOST_LAYERS / layers / (1 if survey.why_no_moveout else GATHER_COST)
    chosen, errors = [0], np.linalg.norm(shifts @ bent, axis=1)
    while errors.max() > BENT_PERIODS * band.period and len(chosen) < most:
        chosen.append(int(errors.argmax()))
        errors = np.minimum(errors, np.linalg.norm((shifts - shifts[chosen[-1]]) @ bent, axis=1))
    return PseudoWells(knots, Spread(shifts, Locations(places)), shifts[chosen], bent)


def modelled(survey: Survey, fit: TieFit, wells: PseudoWells) -> np.ndarray:
    """(models, 2, nodes, samples): the primaries and the multiples of each. With no moveout there is one node."""
    old = np.r_[fit.layers.times[0], wells.knots[wells.knots > fit.layers.times[0] + survey.band.period]]
    news = (np.maximum.accumulate(old + np.interp(old, wells.knots, shifts)) for shifts in wells.own)
    return np.array([_response(survey, fit, fit.layers.retimed(old, new, thicken=True)) for new in news])


def _response(survey: Survey, fit: TieFit, layers: Layers) -> np.ndarray:
    band, source, gap = survey.band, survey.settings.source, settled_gap(None, survey.band)
    if survey.why_no_moveout:
        whole, primaries = reflectivity.plane_wave(
            layers.down_to(band.duration), band.dt, band.samples, fit.wavelet, gap
        )
        return np.array([[primaries], [whole - primaries]]) * fit.gain
    how: dict[str, Any] = {"source": source, "highest": band.high, "kept_lag": gap}
    offsets = survey.grid.offsets.astype(float)
    whole, primaries = reflectivity.gather(layers, offsets, band.dt, band.samples, fit.wavelet, **how)
    spectra = scipy.fft.rfft(np.array([primaries, whole - primaries]), band.padded_size)
    if source == "line":  # the tie's wavelet holds its half integral already
        spectra = spectra * np.sqrt(1j * scipy.fft.rfftfreq(band.padded_size, band.dt))
    return scipy.fft.irfft(spectra, band.padded_size)[..., : band.samples]
