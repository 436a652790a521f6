"""The one rule, on candidates whose figures are made up."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from gpuime.core.settings import Settings
from gpuime.fit import rule
from gpuime.fit.check import Check, Kept
from gpuime.fit.matching.planted import Score
from gpuime.fit.matching.ranking import best_of
from gpuime.fit.matching.significance import Verdict
from gpuime.fit.testbed import Assessment
from gpuime.predict.nature import Nature

STRETCHES = 25


def score(decibels, kept=1.0, scatter=0.0):
    """`scatter` is the standard error of the fall in the risk."""
    noise = np.random.default_rng(0).standard_normal(STRETCHES)
    noise = (noise - noise.mean()) / np.linalg.norm(noise - noise.mean())
    return Score(kept, (1 - 10 ** (-decibels / 10)) / STRETCHES + scatter * noise)


class Made:
    """A candidate that scores `first`, and `then` once it is finished."""

    def __init__(self, first, then=None, significance=9.0, method=None, **traits):
        self.score, self.then, self.finished, self.assessment = first, then or first, False, None
        self.method, self.is_checked, self.lost = method or object(), True, traits.get("lost", 0.1)
        self.named, self.fallback = traits.get("named", False), traits.get("fallback", False)
        self.at_sea = traits.get("at_sea", True)
        self.check, self.surface_in_doubt = traits.get("check", Check()), traits.get("surface_in_doubt", False)
        self.sample = SimpleNamespace(settings=Settings())
        nature = Nature(fitted=traits.get("fitted", False))
        self.plan = SimpleNamespace(nature=nature, unfounded="", by_moveout=traits.get("by_moveout", False))
        self.design = None
        if significance is not None:
            verdict = Verdict(
                significance, 0.3, 0.1, (0, 1), 1, traits.get("assumed", False), traits.get("one_event", False)
            )
            self.design = SimpleNamespace(
                verdict=verdict,
                overall=replace(verdict, significance=traits.get("by_one_filter", significance)),
                sure=verdict.trust == 1,
                significance=significance,
                faint=traits.get("faint", False),
                first_score=first,
            )

    def finish(self):
        where_it_acts = 1.0 if self.plan.by_moveout else self.then.kept
        self.score, self.finished = self.then, True
        self.assessment = Assessment(self.then, self.check, self.lost, 0.3, where_it_acts)


def winner(*candidates):
    chosen = rule.choose(candidates)
    return None if chosen is None else candidates.index(chosen)


@pytest.mark.parametrize("seed", range(20))
def test_the_highest_that_passes_is_kept_in_any_order(seed):
    random = np.random.default_rng(seed)
    scores, kept, sure = (
        random.permutation(1.2 ** np.arange(6)),
        random.uniform(0.7, 1, 6),
        random.uniform(size=6) < 0.7,
    )
    made = [Made(score(*pair), significance=9 * real) for *pair, real in zip(scores, kept, sure, strict=True)]
    passing = np.where(sure & (kept >= 0.85), scores, 0)
    assert winner(*made) == (passing.argmax() if passing.any() else None)


def test_the_margin_goes_to_the_earlier():
    assert [winner(Made(score(5)), Made(score(later))) for later in (5.1, 5.3)] == [0, 1]
    assert [winner(Made(score(5), method="a"), Made(score(later), method="a")) for later in (5.01, 5.1)] == [0, 1]


def test_among_faint_multiples_a_lead_must_be_beyond_chance():
    for scatter, wanted in ((0.05, 0), (0.005, 1)):
        assert winner(Made(score(0.1), faint=True), Made(score(0.3, scatter=scatter), faint=True)) == wanted


def test_on_land_the_lead_of_a_form_must_be_beyond_chance():
    for at_sea, wanted in ((False, 0), (True, 1)):
        forms = (Made(each, method="a", at_sea=at_sea) for each in (score(2), score(2.2, scatter=0.05)))
        assert winner(*forms) == wanted


def test_a_leader_that_fails_once_it_is_finished_gives_way_and_a_straggler_is_never_finished():
    made = [Made(score(3)), Made(score(6), then=score(6, kept=0.01)), Made(score(1))]
    assert winner(*made) == 0 and [each.finished for each in made] == [True, True, False]
    assert "only 1% of planted primaries" in rule.objection(made[1])


def test_a_form_displaces_only_a_finished_one():
    assert winner(Made(score(4), then=score(6), method="a"), Made(score(5), method="a")) == 0


@pytest.mark.parametrize(
    ("made", "passes"),
    [
        (Made(score(1), significance=1), False),
        (Made(score(0), significance=1, assumed=True), True),
        (Made(score(1), significance=2.6), True),
        (Made(score(1), significance=2.6, fallback=True), False),
        (Made(score(1), significance=2.6, fitted=True), False),
        (Made(score(5), lost=0.9), False),
        (Made(score(5), check=Check(Kept(0.7, 0.02))), False),
        (Made(score(5), check=Check(Kept(0.8, 0.05))), True),
        (Made(score(5), check=Check(Kept(0.9, 0.01), by_time={(1, 2): Kept(0.4, 0.1), (2, 8): Kept()})), False),
        (Made(score(5), one_event=True), True),
        (Made(score(5), one_event=True, surface_in_doubt=True), False),
        (Made(score(5), surface_in_doubt=True, at_sea=False), True),
        (Made(score(5), surface_in_doubt=True, at_sea=False, by_one_filter=1), False),
        (Made(score(-0.1, scatter=0.05)), True),
        (Made(score(-1, scatter=0.05)), False),
        (Made(score(-0.2), faint=True), True),
        (Made(score(-0.2, kept=0.5), faint=True), False),
        (Made(score(0.2, scatter=0.05), significance=None), False),
        (Made(score(0.2, scatter=0.05), significance=None, named=True), True),
        (Made(score(-0.01, scatter=0.05), significance=None, named=True), False),
        (Made(score(5, kept=0.7), significance=None, named=True), False),
        (Made(score(5), check=Check(Kept(0.75)), significance=None, by_moveout=True, named=True), True),
        (Made(score(5), check=Check(Kept(0.6)), significance=None, by_moveout=True, named=True), False),
        (Made(score(5), check=Check(Kept(0.75)), significance=None, by_moveout=True), False),
        (Made(score(5, kept=0.7), significance=None, by_moveout=True, named=True), True),
    ],
)
def test_against_doing_nothing(made, passes):
    assert (winner(made) == 0) == passes == (not rule.objection(made))


def test_a_filter_that_spares_the_primaries_goes_before_a_higher_score():
    stiff, free, freer = (SimpleNamespace(score=score(*pair)) for pair in ((2, 0.99), (3, 0.95), (4, 0.8)))
    assert best_of([stiff, free, freer]) is free and best_of([freer]) is freer
