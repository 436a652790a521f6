"""A tied log, carried along the horizons and modelled again where its beds have thickened or thinned.

Away from the well, the primary at its time t has moved by s(t). A multiple with bounces at t1, t2 and t3 moves by
s(t1) - s(t2) + s(t3), which is s at its own time only if s is linear. So a model serves every place whose shifts differ
from its own by a straight line, and others get a pseudo-well: the log, stretched to their times.
"""

import hashlib
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.fft

from gpuime.core.layers import Layers
from gpuime.core.picks import Locations, Spread
from gpuime.modelling import reflectivity
from gpuime.predict.internal.gap import settled_gap
from gpuime.predict.survey import Survey
from gpuime.recipe.predictors import TiedWell
from gpuime.signal.curves import stretched

KEPT_WELLS = 8  # whose models are remembered: they take seconds, and each candidate of a fit asks for them


@dataclass(frozen=True, eq=False)
class PseudoWells:
    """Copies of one log, retimed to follow the horizons. The first is the well itself."""

    knots: np.ndarray  # s, at the well
    shifts: Spread  # s(knots) over the survey
    own: np.ndarray  # (models, knots): the same at each pseudo-well
    bent: np.ndarray  # (knots, knots): takes shifts to their weighted difference from a line

    @classmethod
    def of(cls, well: TiedWell) -> "PseudoWells":
        """The pseudo-wells that a recipe holds."""
        shifts = Spread(well.shifts.values, Locations(well.shifts.places))
        return cls(well.knots, shifts, well.pseudo_wells, bending(well.knots, well.weights))

    def nearest(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For records (n,): the number of the best model, and the times in it (n, knots) of what arrives at `knots`."""
        shifts = self.shifts.at(keys)
        best = np.linalg.norm((shifts @ self.bent)[:, None] - self.own @ self.bent, axis=2).argmin(axis=1)
        arrivals, later = np.maximum.accumulate(self.knots + shifts, axis=1), shifts - self.own[best]
        return best, self.knots - [np.interp(self.knots, *pair) for pair in zip(arrivals, later, strict=True)]


def bending(knots: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(knots, knots): takes shifts to their weighted difference from a line."""
    line = np.c_[weights, weights * knots]
    return np.diag(weights) @ (np.eye(len(knots)) - line @ np.linalg.pinv(line))


def modelled(survey: Survey, well: TiedWell) -> np.ndarray:
    """(models, 2, nodes, samples): the primaries and the multiples of each. With no moveout there is one node."""
    arrays = [well.layers.rows, well.knots, well.pseudo_wells, well.gain, well.wavelet.times, well.wavelet.amplitudes]
    arrays += [] if survey.why_no_moveout else [survey.grid.offsets]
    digest = hashlib.sha256(b"".join(each.tobytes() for each in arrays)).digest()
    return _modelled(_Request((digest, survey.band, survey.settings.source), survey, well))


@dataclass(frozen=True)
class _Request:
    """Requests with one `key` have one answer."""

    key: tuple[Any, ...]
    survey: Survey = field(compare=False)
    well: TiedWell = field(compare=False)


@lru_cache(KEPT_WELLS)
def _modelled(request: _Request) -> np.ndarray:
    survey, well = request.survey, request.well
    layers = well.layers.layers
    old = np.r_[layers.times[0], well.knots[well.knots > layers.times[0] + survey.band.period]]
    news = (np.maximum.accumulate(old + np.interp(old, well.knots, shifts)) for shifts in well.pseudo_wells)
    return np.array([_response(survey, well, layers.retimed(old, new, thicken=True)) for new in news])


def _response(survey: Survey, well: TiedWell, layers: Layers) -> np.ndarray:
    band, source, gap = survey.band, survey.settings.source, settled_gap(None, survey.band)
    if survey.why_no_moveout:
        whole, primaries = reflectivity.plane_wave(
            layers.down_to(band.duration), band.dt, band.samples, well.wavelet.wavelet, gap
        )
        return np.array([[primaries], [whole - primaries]]) * stretched(well.gain, band.samples)
    how: dict[str, Any] = {"source": source, "highest": band.high, "kept_lag": gap}
    offsets = survey.grid.offsets.astype(float)
    whole, primaries = reflectivity.gather(layers, offsets, band.dt, band.samples, well.wavelet.wavelet, **how)
    spectra = scipy.fft.rfft(np.array([primaries, whole - primaries]), band.padded_size)
    if source == "line":  # the tie's wavelet holds its half integral already
        spectra = spectra * np.sqrt(1j * scipy.fft.rfftfreq(band.padded_size, band.dt))
    return scipy.fft.irfft(spectra, band.padded_size)[..., : band.samples]
