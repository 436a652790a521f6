"""What an output is worth, against the truth.

With the data d = P + M, an output o has removed r = d - o. Then

    attenuation = 10 log10(|M|^2 / |o - P|^2),

in dB, which is 0 for a copy and counts harm against the output. To tell harm apart, r is fitted by least squares with
a P + b M, and 1 - a of the primaries is kept. The same fit on the AVO intercepts and gradients gives their shares.
Every sum is taken at offsets under 0.6 v t, with the survey's gain replaced by t, and without the bad traces.
"""

from dataclasses import dataclass

import numpy as np

from gpuime import backends
from gpuime.fit.check import WIDEST
from gpuime.qc.angles import GRADIENT, INTERCEPT, Angles
from gpuime.signal.batch import single
from gpuime.signal.moveout import corrected
from gpuime.tasks.benchmark.suite import Case

UNTOUCHED = 60.0  # dB: the most that is reported


@dataclass(frozen=True)
class Scores:
    """None where a figure does not apply."""

    attenuation_db: float | None = None
    left_alone_db: float | None = None  # where there are no multiples: the input's energy over that of the change
    primaries_kept: float | None = None
    intercept_kept: float | None = None
    gradient_kept: float | None = None


def scores_of(case: Case, output: np.ndarray) -> Scores:
    """`output` is (traces, samples), in the order of the input."""
    survey, data, offsets = case.survey, case.gathers.data, case.gathers.offsets
    times = (np.arange(survey.samples) + 1) * survey.dt
    velocities = np.interp(times, *case.picks)
    parts = np.array([case.primaries, data - case.truth, data - output]) * times ** (1 - survey.gain) * _is_good(case)
    primaries, multiples, removed = parts * (np.abs(offsets)[:, None] < WIDEST * velocities * times)
    kept = [_kept(primaries, multiples, removed), None, None]
    if survey.image != "stack":
        avo = _avo(case, parts, single((velocities * survey.dt) ** -2))
        kept[1:] = [_kept(*avo[:, part]) for part in range(2)]
    if multiples.any():
        return Scores(_decibels(multiples, multiples - removed), None, *kept)
    return Scores(None, _decibels(primaries, removed), *kept)


def _is_good(case: Case) -> np.ndarray:
    """(traces, 1). On a bad trace, the truth holds little but its fault, or the primaries reversed."""
    truth, primaries = (each[:, each.shape[1] // 2 :].astype(float) for each in (case.truth, case.primaries))
    return (np.median(np.abs(truth - primaries), axis=1) <= 0.5 * np.median(np.abs(primaries), axis=1))[:, None]


def _decibels(more: np.ndarray, less: np.ndarray) -> float:
    return min(float(10 * np.log10(np.sum(more**2) / (np.sum(less**2) + 1e-30 * np.sum(more**2)))), UNTOUCHED)


def _kept(primaries: np.ndarray, multiples: np.ndarray, removed: np.ndarray) -> float:
    return float(1 - np.linalg.lstsq(np.c_[primaries.ravel(), multiples.ravel()], removed.ravel())[0][0])


def _avo(case: Case, parts: np.ndarray, slowness: np.ndarray) -> np.ndarray:
    """Takes (parts, traces, samples) to (parts, intercept and gradient, gathers, samples)."""
    backend, found = backends.host(), []
    parts, moveout = single(parts / np.abs(parts).max()), slowness * (case.survey.image == "raw")
    for cdp in np.unique(case.gathers.cdp):
        rows = np.flatnonzero((case.gathers.cdp == cdp) & parts[0].any(axis=1))
        offsets = case.gathers.offsets[rows]
        if len(rows):
            flat, mutes = zip(*(corrected(backend, each[rows], offsets, moveout) for each in parts), strict=True)
            angles = Angles(offsets, slowness, single((mutes[0] == 1) & (flat[0] != 0)))
            found.append([[fit[INTERCEPT], fit[GRADIENT]] for fit in map(angles, flat)])
    return np.moveaxis(np.array(found, float), 0, 2)
