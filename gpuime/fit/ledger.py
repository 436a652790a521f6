"""The stages of a fit as they are settled, with all that a run is to say of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from gpuime.apply.building import labels
from gpuime.apply.program import KEPT
from gpuime.fit import rule
from gpuime.fit.candidate import Candidate
from gpuime.fit.check import Check
from gpuime.fit.estimates import checks
from gpuime.fit.estimates.dips import NO_COORDINATES, TOO_STEEP, Dips
from gpuime.fit.estimates.residual_statics import has_agc
from gpuime.fit.matching.planted import Score
from gpuime.fit.trials import Trials
from gpuime.recipe.part import rounded
from gpuime.recipe.recipe import Evidence, Stage

HARMLESS = 0.05  # dB, or 1 % of the energy: a declined stage that scores less has merely found nothing to remove
NEXT_TO_NOTHING = 1e-3  # of the balanced energy: multiples 20 dB under the primaries have ten times that


@dataclass
class Ledger:
    """The dictionaries are those of the run record, by the label of each stage."""

    stages: list[Stage] = field(default_factory=list)
    evidence: list[Evidence] = field(default_factory=list)
    chosen: dict[str, dict[str, Any]] = field(default_factory=dict)  # what its parameters do not say
    verdicts: dict[str, dict[str, Any]] = field(default_factory=dict)
    assessments: dict[str, dict[str, Any]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def keep(self, stage: Stage, evidence: Sequence[Evidence]) -> None:
        """A stage of an earlier fit, as it is."""
        self.stages.append(stage)
        self.evidence += evidence

    def note(self, candidates: Sequence[Candidate], winner: Candidate | None = None) -> None:
        """The evidence on the candidates for the next stage."""
        for each in (each for each in candidates if each.testbed and each.plan.assessable):
            outcome = rule.objection(each) or (f"it does not beat {winner.name}" if winner else "another is kept")
            if each is winner and each.plan.applies:
                outcome = KEPT
            check = _check_of(each)
            self.evidence.append(
                Evidence(
                    stage=len(self.stages) + 1,
                    candidate=each.name,
                    score=round(each.score.decibels, 3),
                    error=round(each.score.error, 3),
                    primaries_kept=round(each.kept, 3),
                    intercept_kept=check["intercept_kept"],
                    gradient_kept=check["gradient_kept"],
                    significance=round(each.design.significance, 2) if each.design else None,
                    outcome=outcome,
                )
            )

    def add(self, trials: Trials, candidate: Candidate, among: Sequence[Candidate]) -> None:
        """A finished candidate as the next stage. If it fails the gate it is not applied, unless that is forced."""
        sample, plan, objection = candidate.sample, candidate.plan, rule.objection(candidate)
        objection = objection if plan.applies else ""  # its verdict has said all
        plan.declined = bool(objection) and not sample.settings.force
        self.note(among, candidate)
        self.stages.append(rounded(candidate.stage()))
        label, warnings = labels([stage.method for stage in self.stages])[-1], list(candidate.found.doubts)
        if len(self.stages) == 1:
            index = trials.sampler.pipeline.index
            warnings = [*checks.of_the_geometry(index.extent, index.sorting), *warnings]
            warnings += [*sample.velocities.doubts, checks.of_the_picks(sample)]
        if not any(each.startswith(TOO_STEEP) for each in self.warnings) and (dips := _harmful_dips(trials, candidate)):
            traces = sample.geometry.traces
            located = (traces["source_xy"] != traces["receiver_xy"]).any()
            warnings.append(dips.doubt(candidate.method._cure_for_dips if located else NO_COORDINATES))
        if candidate.design:
            self.verdicts[label] = candidate.design.verdict.record()
        if plan.assessable and candidate.testbed:
            reason = "" if plan.applies else objection or "no real multiples were found"
            score = candidate.assessment.score if candidate.assessment else Score()
            self.assessments[label] = {
                "score": round(score.decibels, 3),
                "primaries_kept": round(candidate.kept if candidate.assessment else 1.0, 3),
                **_check_of(candidate),
                "applied": plan.applies,
                "reason": reason,
            }
            warnings.append(_warning(label, candidate, objection) or _found_but_kept(label, trials, candidate))
        if sample.settings.dip_mask and plan.applies and not any(stage.dip_mask for stage in self.stages):
            warnings.append(
                f"--dip-mask has no effect on {label}. It follows a prediction of surface multiples in gathers."
            )
        self.chosen[label] = dict(candidate.found.described)
        if candidate.design and (candidate.found.refinements or candidate.fallback):
            self.chosen[label]["refinements kept"] = ", ".join(candidate.found.refinements) or "none"
        self.warn(*warnings)

    def warn(self, *warnings: str) -> None:
        """Each once, and none that is empty."""
        self.warnings += [each for each in dict.fromkeys(warnings) if each and each not in self.warnings]


def _check_of(candidate: Candidate) -> dict[str, Any]:
    return (candidate.assessment.check if candidate.assessment else Check()).record()


def _harmful_dips(trials: Trials, candidate: Candidate) -> Dips | None:
    plan, design = candidate.plan, candidate.design
    dips = trials.dips.of(plan.predicts_peg_legs) if plan.takes_flat_layers else Dips()
    return dips if dips.matter() and dips.matter(design.left if design else 1.0) else None


def _found_but_kept(label: str, trials: Trials, candidate: Candidate) -> str:
    """Empty unless real multiples were found and next to nothing is removed."""
    design, (packed, _) = candidate.design, trials.drawn
    if not (design and design.sure) or candidate.plan.declined or candidate.score.removed > NEXT_TO_NOTHING:
        return ""
    causes = {
        "clipped amplitudes": "clipped" in packed.found(packed.screened.faults)["faults"],
        "AGC": has_agc(trials.sample),
        "offsets that are not in metres": trials.sample.has_angles,
        "a dipping earth": _harmful_dips(trials, candidate),
        "a wrong gain or wrong velocities, unless the multiples are that weak": True,
    }
    cause = next(cause for cause, likely in causes.items() if likely)
    return f"{label} finds real multiples, but removes next to nothing. The likely cause is {cause}."


def _warning(label: str, candidate: Candidate, objection: str) -> str:
    if objection and candidate.plan.applies:
        return f"{label} is applied by force, although {objection}. Look at what was removed."
    if objection and abs(candidate.score.decibels) > HARMLESS:
        return (
            f"{label} is not applied, since {objection}. Check the velocities and the offsets. To apply it all the "
            "same, give --force."
        )
    unproven = candidate.design and not candidate.design.sure and not candidate.plan.nature.true_phase
    if unproven and candidate.sample.settings.assume_multiples and candidate.plan.nature.bounces == "any":
        return f"--assume-multiples has no effect on this form of {label}, whose prediction has no scale of its own."
    if candidate.plan.applies and candidate.kept < rule.LEAST_KEPT:
        return f"{label} lets only {candidate.kept:.0%} of planted primaries through. Look at what was removed."
    gradient = candidate.assessment.check.gradient if candidate.assessment and candidate.plan.applies else None
    if gradient and gradient.is_under(rule.LEAST_KEPT):
        return (
            f"{label} keeps only {gradient.share:.0%} of planted AVO gradients. Do not rely on the AVO of its output."
        )
    return ""
