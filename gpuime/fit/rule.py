"""The one rule by which a stage is chosen among forms and methods.

1. Gate. A prediction must fit the data better than its shifted controls do, unless its multiples are assumed. And once
   its subtraction is settled, it must spare the primaries, and not lose to doing nothing, which scores 0 dB.
2. Rank the candidates by their score, on the same gathers.
3. Keep the highest, unless an earlier candidate is within a margin of it. `leader` gives the margins.

Settling a subtraction costs more than a first design, and seldom changes the order by much. So only the leader is
finished, and those forms of its method that are earlier or close behind.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Generic, Protocol, TypeVar

from gpuime.fit.candidate import Candidate
from gpuime.fit.matching.design import FilterDesign
from gpuime.fit.matching.planted import LEAST_KEPT, Score
from gpuime.fit.matching.ranking import Scored, preferred
from gpuime.fit.methods.base import Method
from gpuime.fit.methods.joint import Given

LEAST_LEAD = 0.02  # dB, or 0.5 % of the error. On 30 modelled seas every wider margin between forms lost attenuation
LOSS_IN_A_SPAN = 2  # times that which is allowed over the whole record: a span of time holds few events
MOST_OF_THE_STACK = 0.65  # of its energy: multiples as strong as the primaries would give 0.5, if they stacked as well
UNPROVEN = {
    "none": "it finds no real multiples",
    "too weak to tell": "it finds no real multiples, but weak ones would not show",
    "weak signs": "it finds only weak signs of multiples",
    "real": "it finds only weak signs of multiples",
}
NOTHING = Score()


class Designed(Scored, Protocol):
    """A prediction on trial."""

    @property
    def method(self) -> Method:
        """Its method, which is the same object for all the forms of that method."""

    @property
    def design(self) -> FilterDesign | None:
        """The design of its subtraction, if its prediction is matched."""

    @property
    def at_sea(self) -> bool:
        """Whether its survey is marine."""


Contender = TypeVar("Contender", bound=Designed)


def choose(candidates: Sequence[Candidate]) -> Candidate | None:
    """The finished winner among candidates that are listed in the order in which they are trusted, or None."""
    while passing := [each for each in candidates if not objection(each)]:
        winner = leader(passing)
        place = passing.index(winner)
        close = [each for each in passing[place:] if not winner.score.beats(each.score, beyond_chance=False)]
        close = [winner] if are_faint([winner]) else [winner, *passing[:place], *close]
        unfinished = [each for each in close if each.method is winner.method and not each.finished]
        if not unfinished:
            return winner
        unfinished[0].finish()
    return None


def leader(contenders: Sequence[Contender]) -> Contender:
    """Steps 2 and 3: the best form of each method, and then the best of those.

    A method must lead by the tie of `Score.beats`. Scores of faint multiples are mostly noise, so there a lead must
    also be beyond chance: on 36 random surveys that is worth 0.6 dB. A form must lead beyond chance too, except among
    the strong multiples of the sea, where LEAST_LEAD is enough. On land so small a lead chose the wrong source.
    """
    methods = {id(each.method): each.method for each in contenders}.values()
    families = [_Family([each for each in contenders if each.method is method]) for method in methods]
    return preferred(families, beyond_chance=are_faint(contenders)).best


@dataclass(frozen=True)
class _Family(Generic[Contender]):
    """The forms of one method."""

    forms: list[Contender]

    @property
    def best(self) -> Contender:
        if are_faint(self.forms) or not self.forms[0].at_sea:
            return preferred(self.forms)
        highest = max(each.score.decibels for each in self.forms)
        return next(each for each in self.forms if not each.score.decibels < highest - LEAST_LEAD)

    @property
    def score(self) -> Score:
        """With no credit for the finishing: that is tuned on the planted primaries, and other methods have had none."""
        best, in_decibels = self.best, attrgetter("decibels")
        firsts = [each.design.first_score for each in self.forms[: self.forms.index(best) + 1] if each.design]
        return min(best.score, max(firsts or [best.score], key=in_decibels), key=in_decibels)


def are_faint(contenders: Sequence[Designed]) -> bool:
    """Whether the multiples of any of them lie under primaries."""
    return any(each.design and each.design.faint for each in contenders)


def objection(candidate: Candidate) -> str:
    """Why a candidate fails the gate, as far as it has been tried. Empty if it passes."""
    return (doubt(candidate) or _harm(candidate)) if candidate.is_checked else ""


def doubt(candidate: Candidate) -> str:
    """Why its multiples are not believed. Empty if they are, or if it has no prediction to test.

    Weak signs pass only for the usual form of a method, since each further form is one more chance to pass by
    accident. An operator that is fitted to each gather shows weak signs on any data.
    """
    design, plan = candidate.design, candidate.plan
    weak_signs_pass = not (candidate.fallback or plan.nature.fitted)
    if design and not (design.sure or design.verdict.assumed or (design.verdict.trust and weak_signs_pass)):
        return f"{UNPROVEN[design.verdict.conclusion]}: {design.significance:.1f} standard deviations above chance"
    if design and candidate.surface_in_doubt and not candidate.sample.settings.assume_multiples:
        # A real surface explains every pair of reflectors with one filter. On a section, dips spoil that.
        if design.overall.by_one_event:
            return "it matches one event only, which may be a primary at twice another's time"
        if not (design.overall.trust or candidate.at_sea):
            return "nothing shows a surface, and no one filter explains its multiples throughout"
    return plan.unfounded


def _harm(candidate: Candidate) -> str:
    """What a finished candidate would do to the primaries. Empty if it spares them."""
    assessment, score = candidate.assessment, candidate.score
    if not candidate.finished:
        return ""
    if not assessment:
        return "it finds nothing to subtract"
    # Every moveout filter takes some of the events that are not quite flat, and whoever names one is told how much.
    allowed = 2 * (1 - LEAST_KEPT) if candidate.named and candidate.plan.by_moveout else 1 - LEAST_KEPT
    if assessment.where_it_acts < LEAST_KEPT or assessment.check.kept.is_under(1 - allowed):
        return f"it would let only {max(assessment.kept, 0):.0%} of planted primaries through"
    # The late times of a section may hold only multiples, so the user's own model is judged above the first of them.
    spans = list(assessment.check.by_time.items())[: 1 if isinstance(candidate.method, Given) else None]
    for (start, end), kept in spans:
        if kept.is_under(1 - LOSS_IN_A_SPAN * allowed):
            return (
                f"it would let only {kept.share:.0%} of planted primaries through, between {start:.3g} and {end:.3g} s"
            )
    if assessment.lost_of_the_stack > MOST_OF_THE_STACK:
        return f"it would remove {assessment.lost_of_the_stack:.0%} of the stack, and so most likely primaries"
    if _loses_to_doing_nothing(candidate):
        outcome = "do more harm than good" if score.decibels < 0 else "take out no more than it could by chance"
        return f"it would {outcome}"
    return ""


def _loses_to_doing_nothing(candidate: Candidate) -> bool:
    """The margin goes to a candidate whose multiples are proven. It goes against one that only its score speaks for."""
    design, score = candidate.design, candidate.score
    # Faint multiples are a hundredth of the energy, which the score cannot resolve.
    if design and (design.faint or design.verdict.assumed):
        return False
    if design and design.sure and not candidate.plan.nature.fitted:
        return NOTHING.beats(score)
    return score.decibels < 0 if candidate.named else not score.beats(NOTHING)
