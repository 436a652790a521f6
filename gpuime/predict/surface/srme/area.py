"""SRME over an area, at each trace's true source and receiver:

    M(s, g) = A  sum over bounce points x of  P0(s, x) P(x, g).

The first pass has the data P for the primaries P0, and each further one P less the last one's multiples. So n passes
give n orders of multiples their right strength.
"""

import numpy as np

from gpuime.predict.areal.layout import Box, Layout
from gpuime.predict.areal.shots import Prediction, Shots
from gpuime.predict.base import ShotPlan
from gpuime.predict.nature import Nature
from gpuime.predict.patches import OVER_DIPS
from gpuime.predict.surface.bounces.grids import Grids
from gpuime.predict.surface.bounces.legs import Borrower, Legs
from gpuime.predict.surface.bounces.sums import Bounces, Progress
from gpuime.predict.surface.signature import Signature, described
from gpuime.predict.surface.srme.shot import OWN_ERROR
from gpuime.predict.surface.wide_angles import short_filter_length
from gpuime.recipe.predictors import SrmeAreaParameters

TILE_HALOS, TILE_TRACES = 3, 150_000  # the side of a tile: the larger it is, the less its halo counts; and its most
STEPS = 1000  # of progress in a tile


class SrmeAreaPlan(ShotPlan):
    """With no source that explains the multiples there is one pass."""

    def __init__(self, parameters: SrmeAreaParameters, layout: Layout) -> None:
        super().__init__(layout, parameters.amplitudes)
        self.grids, found, iterations = Grids(layout, parameters.aperture), parameters.found, parameters.iterations
        self.source = Signature.of(parameters.signature, layout.survey.band)
        self.chosen |= described(parameters.signature, layout.survey.band) if found else {}
        self.passes = [self.grids.before_the_last(number) for number in range(iterations if found else 1)][::-1]
        self.tile_size = min(TILE_HALOS * self.grids.halo.max(), np.sqrt(TILE_TRACES / layout.density))
        self.chosen |= {"grid (m)": self.grids.step, "aperture (m)": round(self.grids.aperture)}
        longest = short_filter_length(self.layout.survey)
        self.nature = Nature(
            bounces="surface", signature=found, early=OVER_DIPS, longest_filter=longest, own_error=OWN_ERROR
        )

    def around(self, tile: Box) -> Box:
        return self.grids.around(tile)

    def predict(self, shots: Shots) -> Prediction:
        borrower, source = self.grids.borrower(shots), self.source
        needs = self._needs(borrower)
        data, inverse, model = borrower.levelled(source), borrower.inverse_of(source), shots.scratch()
        sums = max(map(Bounces.bytes, self.passes, [borrower] * len(needs), map(len, needs)))
        shots.claim(sums + borrower.bytes, sums + borrower.bytes + 2 * data.nbytes)
        first, second = Legs(borrower, data, source, bounces=False), Legs(borrower, data, source, bounces=True)
        for number, (bounces, rows) in enumerate(zip(self.passes, needs, strict=True)):
            pieces = bounces.multiples(first, second, shots.pairs[rows], inverse, self._progress(shots, needs, number))
            if number == len(needs) - 1:
                for part, multiples in pieces:
                    model[rows[part]] = multiples if self.layout.gain is None else multiples * self.layout.gain
            else:
                primaries, places = np.zeros_like(data), np.searchsorted(borrower.rows, rows)
                for part, multiples in pieces:
                    primaries[places[part]] = data[places[part]] - multiples * borrower.levels(source, places[part])
                first = Legs(borrower, primaries, source, bounces=False)
        return Prediction([model])

    def _needs(self, borrower: Borrower) -> list[np.ndarray]:
        """The traces of each pass: those whose primaries the next one borrows."""
        needs = [np.flatnonzero(borrower.shots.own)]
        for bounces in self.passes[:0:-1]:
            needs.insert(0, borrower.rows[bounces.borrowed(borrower, borrower.shots.pairs[needs[0]])])
        return needs

    def _progress(self, shots: Shots, needs: list[np.ndarray], number: int) -> Progress:
        """Of one pass, as a part of them all."""
        costs = [len(rows) * each.aperture / each.step**4 for each, rows in zip(self.passes, needs, strict=True)]
        before, own = STEPS * sum(costs[:number]) / sum(costs), STEPS * costs[number] / sum(costs)
        return lambda share: shots.progress("Summing over bounce points, steps", int(before + own * share), STEPS)
