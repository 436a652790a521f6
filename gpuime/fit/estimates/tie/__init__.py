"""The tie of a log to the trace at its well, with the log's multiples.

`search` finds the rough times and asks whether chance could match as well. `fit` refines them, with the wavelet, the
gain, Q and the share of the multiples. Both are on the host, and take about a second.
"""

from dataclasses import dataclass

import numpy as np

from gpuime.core.wells import Well
from gpuime.fit.estimates.tie.fit import TieFit, fitted
from gpuime.fit.estimates.tie.search import Match, search
from gpuime.fit.estimates.tie.synthetic import WellSynthetic
from gpuime.signal.spectrum import Band

LEAST_PERIODS = 6  # of log within the record: some 16 independent samples, and the wavelet alone takes 12 numbers


@dataclass(frozen=True, eq=False)
class Tie:
    """One well against the traces at its place."""

    well: Well
    key: np.ndarray  # the KEY record of the nearest traces
    trace: np.ndarray  # their stack of near angles
    match: Match | None = None
    fit: TieFit | None = None  # there is one of a rejected tie too, for the picture
    rejected: str = ""  # why it changes nothing


def tie(well: Well, key: np.ndarray, trace: np.ndarray, band: Band, gap: float) -> Tie:
    """`gap` is the lag in s from which a multiple counts as one."""
    top, bottom = well.layers.known_times
    recorded = band.times[trace != 0]
    if not len(recorded):
        return Tie(well, key, trace, rejected="the traces there are dead")
    if (shared := min(bottom, recorded[-1]) - max(top, recorded[0])) < LEAST_PERIODS * band.period:
        return Tie(
            well,
            key,
            trace,
            rejected=f"its log, from {top:.2f} to {bottom:.2f} s, shares {max(shared, 0):.2f} s with the traces, "
            f"and a tie needs {LEAST_PERIODS * band.period:.2f}",
        )
    synthetic = WellSynthetic(trace, band, gap, (top, bottom))
    match = search(well, synthetic)
    return Tie(well, key, trace, match, fitted(well.layers, match, synthetic), match.why_rejected)
