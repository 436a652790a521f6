"""Plan the stages of a pipeline: let each method's refinements compete, design its subtraction, and assess it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpuime import backends
from gpuime.backends import Backend
from gpuime.core.errors import GpuimeError
from gpuime.engine.pipeline import Pipeline
from gpuime.engine.sampling import Sample, Sampler
from gpuime.engine.testbed import MOST_TRIAL, Testbed, left_by, trial_gathers
from gpuime.methods.base import Method, Plan
from gpuime.subtraction.design import FilterDesign
from gpuime.subtraction.planted import Score
from gpuime.subtraction.significance import CERTAIN, HOPELESS
from gpuime.survey import checks
from gpuime.survey.dips import NO_COORDINATES, TOO_STEEP, Dips, DipSurvey
from gpuime.survey.residual_statics import has_agc
from gpuime.survey.sample import Survey
from gpuime.survey.wells import WELLS

REFINEMENTS = ("gain", "statics", "denoising", "absorption", "signature", "near offsets", WELLS)
# Of the gain. Refinements mend the first multiples at near offsets, which are the strongest but a small part of
# balanced data: under 75 m of water, plain wedecon gains 6 % more and is 1.6 dB worse in truth.
FORM_TIE = 0.1
MOST_OF_THE_STACK = 0.65  # of its energy: multiples as strong as the primaries would give 0.5, if they stacked as well
HARMLESS = 0.05  # dB, or 1 % of the energy: a stage that is declined by less has merely found nothing to remove
NEXT_TO_NOTHING = 1e-3  # of the balanced energy: multiples 20 dB under the primaries have ten times that
POORLY_KEPT = 0.85  # of the planted primaries: the user is told


def calibrate(pipeline: Pipeline, methods: Sequence[Method], beside: Backend) -> None:
    """Add a plan for each method. Each sees the same sample of gathers, as the methods before it leave them."""
    backend = backends.host(beside)
    sample = Sampler(pipeline).sample(backend, len(methods))
    if sample is None:
        return
    for number, method in enumerate(methods, 1):
        stage = Stage(pipeline, sample, backend)
        candidate = stage.finished(stage.best_form(method))
        stage.add(candidate, pipeline)
        sample = stage.left_by(candidate) if number < len(methods) else sample


def looked_at(pipeline: Pipeline) -> np.ndarray:
    """The gathers whose samples can decide anything, when a given model is calibrated."""
    sampler, sample = Sampler(pipeline), Sampler(pipeline).sample(backends.host(), 1)
    return np.union1d(sample[0].geometry.keys["number"] if sample else [], trial_gathers(sampler)).astype(int)


@dataclass
class Candidate:
    """One form of a method, for one stage."""

    method: Method
    survey: Survey
    plan: Plan
    testbed: Testbed | None = None  # the one on which it was designed
    design: FilterDesign | None = None  # if its prediction is matched
    assessed: Score | None = None  # once it is finished

    @property
    def score(self) -> Score:
        return self.assessed or (self.design.score if self.design else Score())

    @property
    def promise(self) -> Score:
        """What a rival form must beat."""
        return self.assessed or (self.design.promise if self.design else Score())


class Stage:
    """The next stage of a pipeline, for which any number of candidates can be tried."""

    def __init__(self, pipeline: Pipeline, sample: Sample, backend: Backend) -> None:
        self.pipeline, self.sample, self.backend = pipeline.branch(), sample, backend
        self.survey = Sampler(self.pipeline).survey_of(backend, *sample)

    @cached_property
    def testbed(self) -> Testbed:
        return Testbed(self.pipeline, self.survey)

    @cached_property
    def dips(self) -> DipSurvey:
        return Sampler(self.pipeline).dips(self.survey)

    def _harmful_dips(self, candidate: Candidate) -> Dips | None:
        plan, design = candidate.plan, candidate.design
        dips = self.dips.of(plan.predicts_peg_legs) if plan.takes_flat_layers else Dips()
        return dips if dips.matter() and dips.matter(design.left if design else 1.0) else None

    def candidate(self, method: Method, survey: Survey) -> Candidate:
        """With a first design of its subtraction."""
        plan = method._plan(survey)
        if not plan.matched or self.pipeline.predict_only:
            return Candidate(method, survey, plan)
        design = FilterDesign(self.backend, survey.band, survey.settings, self.testbed.trial(plan), plan.nature)
        return Candidate(method, survey, plan, self.testbed, design)

    def best_form(self, method: Method, survey: Survey | None = None, thorough: bool = True) -> Candidate:
        """The form with all its refinements, unless the plain form beats it, or, if `thorough`, one that lacks some."""
        survey = survey or self.survey
        best = self.candidate(method, survey)
        undecided = best.design and best.design.faint and HOPELESS < best.design.significance < CERTAIN
        if undecided and self._looks_further():
            best = self.candidate(method, survey)
        if best.design is None or best.design.forced:
            return best

        seen: list[list[str]] = []

        def better(incumbent: Candidate, other_survey: Survey) -> Candidate:
            with suppress(GpuimeError):
                other = self.candidate(method, other_survey)
                seen.append(other.plan.refinements)
                if other.design and incumbent.design and other.design.beats(incumbent.design, FORM_TIE):
                    return other
            return incumbent

        if not (tried := list(best.plan.refinements)):
            return best
        for name in tried if thorough else [] if best.design.sure else ["gain"]:  # a wrong one hides the multiples
            if name in best.plan.refinements and best.plan.refinements[1:]:
                best = better(best, best.survey.without(name))
        if [] not in seen:
            best = better(best, survey.without(*REFINEMENTS))
        dropped = [name for name in tried if name not in best.plan.refinements]
        best.plan.chosen["refinements kept"] = ", ".join(best.plan.refinements) or "none"
        if dropped:
            best.plan.chosen["refinements dropped"] = ", ".join(dropped)
        return best

    def _looks_further(self) -> bool:
        """One earth holds some hundred independent samples, so an open verdict gets more places, if there are any.

        On a noisy line of 24 earths that takes the verdict from 1.8 to 3.9, and the attenuation from 0 to 0.8 dB.
        """
        sampler = Sampler(self.pipeline)
        if (
            self.pipeline.companions
            or len(self.testbed.gathers) > MOST_TRIAL // 2
            or len(sampler.well_filled) < 2 * MOST_TRIAL
        ):
            return False
        self.testbed = Testbed(self.pipeline, self.survey, sampler.spread(MOST_TRIAL))
        return len(self.testbed.gathers) > MOST_TRIAL // 2

    def finished(self, candidate: Candidate) -> Candidate:
        """With its subtraction settled, and declined if it would do harm."""
        if candidate.design:
            candidate.design.finish()
        return self.assessed(candidate)

    def assessed(self, candidate: Candidate) -> Candidate:
        """Run whole, with its design as far as that has come."""
        plan, candidate.assessed = candidate.plan, None
        plan.declined = ""
        if candidate.design:
            plan.subtract_by(candidate.design)
        if self.pipeline.predict_only or not plan.assessable or not plan.applies:
            return candidate
        candidate.assessed, lost = (candidate.testbed or self.testbed).assess(plan)
        if plan.removes and self.survey.settings.subtraction == "robust":
            plan.declined = _harm(plan, candidate.assessed, lost, bool(candidate.design and candidate.design.faint))
        return candidate

    def add(self, candidate: Candidate, pipeline: Pipeline) -> None:
        """As the next stage of `pipeline`, with all that the run is to say of it."""
        method, plan, survey, stage = candidate.method, candidate.plan, candidate.survey, len(pipeline.plans)
        label = method.label + f" {stage + 1}" * (method.label in pipeline.chosen)
        if not stage and pipeline.checked:
            pipeline.warnings += checks.of_the_geometry(pipeline.index.extent, pipeline.index.sorting)
            plan.doubt(*survey.velocities.doubts, checks.of_the_picks(survey))
        if not any(each.startswith(TOO_STEEP) for each in pipeline.warnings) and (
            dips := self._harmful_dips(candidate)
        ):
            traces = survey.geometry.traces
            located = (traces["source_xy"] != traces["receiver_xy"]).any()
            plan.doubt(dips.doubt(method._cure_for_dips if located else NO_COORDINATES))
        if candidate.design:
            pipeline.verdicts[label] = candidate.design.verdict.record()
        if plan.assessable and not pipeline.predict_only:
            pipeline.assessments[label] = _assessment(candidate)
            plan.doubt(_warning(label, candidate) or self._found_but_kept(label, candidate))
        if pipeline.rate:
            plan.chosen["working interval (s)"] = round(survey.band.dt, 5)
        pipeline.wells = survey.ties()
        pipeline.plans.append(plan)
        pipeline.chosen[label] = plan.chosen
        pipeline.warnings += [warning for warning in plan.doubts if warning not in pipeline.warnings]

    def _found_but_kept(self, label: str, candidate: Candidate) -> str:
        """Empty unless real multiples were found and next to nothing is removed."""
        design, plan = candidate.design, candidate.plan
        if not (design and design.sure) or plan.declined or candidate.score.removed > NEXT_TO_NOTHING:
            return ""
        packed, _ = self.sample
        causes = {
            "clipped amplitudes": "clipped" in packed.found(packed.screened.faults)["faults"],
            "AGC": has_agc(self.survey),
            "offsets that are not in metres": self.survey.has_angles,
            "a dipping earth": self._harmful_dips(candidate),
            "a wrong gain or wrong velocities, unless the multiples are that weak": True,
        }
        cause = next(cause for cause, likely in causes.items() if likely)
        return f"{label} finds real multiples, but removes next to nothing. The likely cause is {cause}."

    def left_by(self, candidate: Candidate) -> Sample:
        """The sample, for the stage after it."""
        packed, loaded = self.sample
        return packed, left_by(candidate.plan, packed, len(self.pipeline.plans), loaded, self.backend)


def _harm(plan: Plan, score: Score, lost_of_the_stack: float, faint: bool) -> str:
    """Empty if it does none. A prediction that the data did not shape has its verdict, and the benefit of the doubt."""
    if plan.unfounded:
        return plan.unfounded
    if lost_of_the_stack > MOST_OF_THE_STACK:
        return f"it would remove {lost_of_the_stack:.0%} of the stack, and so most likely primaries"
    if faint and score.kept >= POORLY_KEPT:  # such a stage can score below zero where in truth it gains 10 dB
        return ""
    if score.decibels < 0 if plan.nature.fitted or not plan.matched else Score().beats(score):
        return (
            f"it would do more harm than good: it scores {score.decibels:.2f} dB, and {score.kept:.0%} of planted "
            "primaries would come through"
        )
    return ""


def _assessment(candidate: Candidate) -> dict[str, Any]:
    plan = candidate.plan
    reason = plan.declined or ("" if plan.applies else "no real multiples were found")
    return (candidate.assessed or Score()).record() | {"applied": plan.applies, "reason": reason}


def _warning(label: str, candidate: Candidate) -> str:
    if (declined := candidate.plan.declined) and not -HARMLESS < candidate.score.decibels < 0:
        return (
            f"{label} is not applied, since {declined}. Check the velocities and the offsets. To apply it all the "
            "same, give --subtraction least-squares."
        )
    unproven = candidate.design and not candidate.design.sure and not candidate.plan.nature.true_phase
    if unproven and candidate.survey.settings.assume_multiples and candidate.plan.nature.bounces == "any":
        return f"--assume-multiples has no effect on this form of {label}, whose prediction has no scale of its own."
    if candidate.plan.applies and candidate.score.kept < POORLY_KEPT:
        return f"{label} lets only {candidate.score.kept:.0%} of planted primaries through. Look at what was removed."
    return ""
