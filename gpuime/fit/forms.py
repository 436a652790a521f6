"""The forms of a method that compete for a stage: the usual one, with all its refinements, and some with fewer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from msgspec import structs

from gpuime.core.errors import GpuimeError
from gpuime.fit import rule
from gpuime.fit.candidate import Candidate
from gpuime.fit.estimates.gain import looks_gained
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.estimates.wells import WELLS
from gpuime.fit.ledger import Ledger
from gpuime.fit.matching.significance import CERTAIN, HOPELESS
from gpuime.fit.methods.base import Method
from gpuime.fit.trials import Trials
from gpuime.recipe.predictors import PlainSrmeParameters

REFINEMENTS = ("gain", "statics", "denoising", "absorption", "signature", "near offsets", WELLS)
USUAL_GAINS = (2.0, 3.0)  # powers of time. A lower one does a prediction little harm


@dataclass(frozen=True)
class Form:
    """A method, and the variant of the sample from which it is to be estimated."""

    name: str
    method: Method
    sample: Sample
    usual: Candidate | None = None  # the candidate for which it is a fallback


def fallbacks(trials: Trials, usual: Candidate) -> list[Form]:
    """The forms without the estimated gain, which is the refinement that errs most often, and without any.

    On 60 random surveys, dropping any other refinement by itself gained nothing.
    """
    refinements, forms = usual.found.refinements, []
    if not (refinements and usual.design and usual.is_checked):
        return []
    if usual.design.faint and usual.design.sure:  # the score cannot tell forms apart by such multiples
        return []
    if trials.has_large_gathers and usual.design.sure and "gain" not in refinements:
        return []  # each would cost seconds, and nothing is in doubt
    if usual.plan.nature.fitted:  # with less of its source it scores higher by fitting more, and removes no more
        return []
    if "gain" in refinements and len(refinements) > 1:
        forms.append(Form(f"{usual.name} with no gain", usual.method, usual.sample.without("gain"), usual))
    return [*forms, Form(f"plain {usual.name}", usual.method, usual.sample.without(*REFINEMENTS), usual)]


def with_a_gain(usual: Candidate) -> list[Form]:
    """Forms of SRME that take the data to be gained, if it looks so and no source was found to show its gain."""
    sample, plain = usual.sample, isinstance(usual.found.value.predictors[0], PlainSrmeParameters)
    if not (plain and usual.is_checked and usual.at_sea) or sample.why_no_moveout or sample.settings.gain is not None:
        return []
    powers = USUAL_GAINS if looks_gained(sample) else ()
    return [
        Form(f"{usual.name} with a gain of t^{n:g}", usual.method, sample.with_settings(gain=n), usual) for n in powers
    ]


def tried(trials: Trials, forms: Sequence[Form]) -> list[Candidate | GpuimeError]:
    """Each form as a candidate, or why it cannot run. They are tried at the same time."""

    def attempt(form: Form) -> Candidate | GpuimeError:
        try:
            candidate = trials.candidate(form.method, form.sample, form.name)
        except GpuimeError as error:
            return error
        if form.usual:
            candidate.fallback = True
            _note_the_refinements(candidate, form.usual)
        return candidate

    return trials.each(attempt, forms)


def with_more_places(trials: Trials, candidates: Sequence[Candidate]) -> list[Candidate]:
    """The candidates, designed again on a larger testbed if faint multiples are neither proven nor ruled out."""
    designs = [each.design for each in candidates if each.design]
    if not (any(each.faint and HOPELESS < each.significance < CERTAIN for each in designs) and trials.look_further()):
        return list(candidates)
    return trials.each(trials.designed_again, candidates)


def settle(trials: Trials, method: Method, ledger: Ledger) -> Candidate:
    """The best form of a method, which is now the next stage of the ledger."""
    usual = with_more_places(trials, [trials.candidate(method, trials.sample)])[0]
    others = [
        each for each in tried(trials, fallbacks(trials, usual) + with_a_gain(usual)) if isinstance(each, Candidate)
    ]
    return settle_on(trials, [usual, *others], ledger)


def settle_on(trials: Trials, candidates: Sequence[Candidate], ledger: Ledger) -> Candidate:
    """Of a method that the user has named: the winner, or else the first, which then needs --force."""
    for each in candidates:
        each.named = True
    chosen = rule.choose(candidates) or candidates[0]
    chosen.finish()
    ledger.add(trials, chosen, candidates)
    return chosen


def _note_the_refinements(candidate: Candidate, usual: Candidate) -> None:
    dropped = [name for name in usual.found.refinements if name not in candidate.found.refinements]
    words = {"refinements dropped": ", ".join(dropped)} if dropped else {}
    candidate.found = replace(candidate.found, described={**candidate.found.described, **words})
    if candidate.sample.settings.gain != usual.sample.settings.gain:  # it is on trial, and not the user's
        predictor: Any = candidate.found.value.predictors[0]
        amplitudes = structs.replace(predictor.amplitudes, gain_origin="scored")
        candidate.take(predictors=(structs.replace(predictor, amplitudes=amplitudes),))
