"""The ranking of the one rule, which serves filters, forms and methods alike. `fit/rule.py` has the whole rule."""

from collections.abc import Sequence
from typing import Protocol, TypeVar

from gpuime.fit.matching.planted import AIMED_KEPT, LEAST_KEPT, Score


class Scored(Protocol):
    """A filter, a form or a method."""

    @property
    def score(self) -> Score:
        """Its score, on the same gathers and planted primaries as its rivals."""


Contender = TypeVar("Contender", bound=Scored)


def preferred(contenders: Sequence[Contender], beyond_chance: bool = True) -> Contender:
    """The one with the highest score, unless that does not beat an earlier one.

    So list them in the order in which they are trusted: the usual before the unusual, the simple before the costly.
    """
    highest = max(contenders, key=lambda each: each.score.decibels)
    return next(each for each in contenders if not highest.score.beats(each.score, beyond_chance))


def best_of(contenders: Sequence[Contender]) -> Contender:
    """The preferred filter among those that spare the primaries; or else among those that pass the gate, or all."""
    sparing = ([each for each in contenders if each.score.kept >= least] for least in (AIMED_KEPT, LEAST_KEPT))
    return preferred(next(filter(None, sparing), contenders))
