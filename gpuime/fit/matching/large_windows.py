"""The size of the large windows, and the length of their filters, by climbing the score."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from typing import Any

from gpuime.backends import Backend
from gpuime.fit.matching.planted import AIMED_KEPT, Score
from gpuime.subtraction.local import LocalFilter

MARGIN = 0.03  # on the share that is kept: the search favours filters on which the planted events were lucky
PENALTY = 10  # times the first score, for all of the primaries: a point too few costs a tenth of it
# What the score chooses among. The search begins at a textbook's windows, of some 40 traces by 12 periods.
CHOICES: dict[str, tuple[Any, ...]] = {
    "traces": (4, 7, 12, 24),
    "periods": (2, 3, 4, 8),
    "half_taps": (0, 1, 2, 5, 10),
}


def _neighbours(local: LocalFilter, fixed: Collection[str]) -> Iterator[LocalFilter]:
    """Those that differ by a step of one choice, or that trade the width of the windows for their length."""
    trades = [{"traces": step, "periods": -step} for step in (-1, 1)]
    for steps in [{name: step} for name in CHOICES for step in (-1, 1)] + trades:
        if any(name in fixed for name in steps):
            continue
        places = {name: CHOICES[name].index(getattr(local, name)) + step for name, step in steps.items()}
        if all(0 <= place < len(CHOICES[name]) for name, place in places.items()):
            other = replace(local, **{name: CHOICES[name][place] for name, place in places.items()})
            if other.tiling != local.tiling:
                yield other


def climbed(
    backend: Backend, start: LocalFilter, score: Score, scored: Callable[[LocalFilter], Score], fixed: Collection[str]
) -> tuple[LocalFilter, Score]:
    """From a filter to its best neighbour, for as long as that beats it or too little of the primaries is kept.

    The choices that are named in `fixed` stay as they are.
    """
    scores, here, least = {start: score}, start, AIMED_KEPT + MARGIN

    def merit(each: LocalFilter) -> float:
        return scores[each].decibels - PENALTY * abs(score.decibels) * max(least - scores[each].kept, 0)

    while True:
        fresh = [each for each in _neighbours(here, fixed) if each not in scores]
        scores |= dict(zip(fresh, backend.each(scored, fresh), strict=True))
        rival = max(scores, key=merit)
        if scores[here].kept >= least and not scores[rival].beats(scores[here]):
            return here, scores[here]
        if rival == here:
            best = max(scores, key=lambda each: (min(scores[each].kept, least), scores[each].decibels))
            return best, scores[best]
        here = rival
