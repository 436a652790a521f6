"""A form of a method on trial for one stage, and the stage of a recipe that it makes."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np

from gpuime.core.estimate import Estimate
from gpuime.fit import strengths
from gpuime.fit.estimates.environment import Environment
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.matching.design import FilterDesign
from gpuime.fit.matching.planted import Score
from gpuime.fit.methods.base import Method
from gpuime.fit.testbed import Assessment, Testbed
from gpuime.predict.base import Plan
from gpuime.predict.given import GivenPlan
from gpuime.predict.moveout.flattened import CurvedPlan
from gpuime.recipe.recipe import Stage
from gpuime.subtraction.tabled import tabled


@dataclass(eq=False)
class Candidate:
    """It is made with a first design of its subtraction, and `finish` completes that."""

    name: str
    method: Method
    sample: Sample  # from which it was estimated
    found: Estimate[Stage]  # with no matching yet
    plan: Plan
    testbed: Testbed | None  # None if it only predicts
    design: FilterDesign | None  # None if its prediction is not matched
    assessment: Assessment | None = None
    finished: bool = False
    named: bool = False  # whether the user has asked for its method, and not auto
    fallback: bool = False  # whether it is not the usual form of its method

    @property
    def score(self) -> Score:
        """The score of the finished stage, or until then that of its first design."""
        return self.assessment.score if self.assessment else self.design.score if self.design else Score()

    @property
    def at_sea(self) -> bool:
        """Whether its survey is marine."""
        return bool(Environment.of(self.sample).marine)

    @property
    def surface_in_doubt(self) -> bool:
        """Whether it predicts surface multiples, and only multiples show that there is a surface to make them."""
        nature = self.plan.nature
        of_a_surface = nature.bounces == "surface" or nature.delayed_data or self.plan.predicts_peg_legs
        return of_a_surface and not Environment.of(self.sample).has_water

    @property
    def is_checked(self) -> bool:
        """Whether the gate applies. Least squares is a reference, and some methods change primaries on purpose."""
        robust = self.sample.settings.subtraction == "robust"
        return bool(self.testbed and self.plan.assessable and self.plan.removes and robust)

    def finish(self) -> None:
        """Settle its subtraction, and assess it whole."""
        if self.finished:
            return
        if self.design:
            self.design.finish(0.0 if self.sample.settings.force else self._lost_by_its_operator())
            self.plan.subtract_by(self.design.adaptive)
        self.finished = True
        plan, testbed, strength = self.plan, self.testbed, self.sample.settings.dip_mask
        if not (testbed and plan.assessable and plan.applies):
            return
        if strength and strengths.can_be_masked(plan, testbed.survey):
            self.take(dip_mask=strengths.mask_of(strength, testbed.survey))
            plan.mask_by(self.found.value.dip_mask, testbed.survey)
        if isinstance(plan, CurvedPlan) and plan.removes and getattr(self.method, "spare_avo", 0) is None:
            self.assessment = strengths.sparing_avo(testbed, plan)
            self.take(predictors=(msgspec.structs.replace(self.found.value.predictors[0], spare_avo=plan.spare_avo),))
        else:
            self.assessment = testbed.assess(plan)

    def _lost_by_its_operator(self) -> float:
        """A first design holds the prediction fixed. This is the further loss when its operator is fitted again."""
        if not (self.testbed and self.design and self.plan.nature.fitted and self.design.sure):
            return 0.0
        self.plan.subtract_by(self.design.adaptive)
        return self.design.score.kept - self.testbed.scored(self.plan, self.testbed.predictions(self.plan))[0].kept

    def with_the_best_mask(self) -> "Candidate":
        """Once it is finished: the same with a second subtraction, if one scores higher; or else itself."""
        testbed, plan = self.testbed, copy.copy(self.plan)
        if not (testbed and self.assessment and self.sample.settings.dip_mask is None):
            return self
        if not (
            best := strengths.can_be_masked(plan, testbed.survey)
            and strengths.best_mask(testbed, plan, self.assessment)
        ):
            return self
        mask, assessment = best
        masked = replace(self, name=f"{self.name} and a dip mask", plan=plan, assessment=assessment)
        masked.take(dip_mask=mask)
        return masked

    def take(self, **changes: Any) -> None:
        """Change those fields of its stage."""
        self.found = replace(self.found, value=msgspec.structs.replace(self.found.value, **changes))

    @property
    def kept(self) -> float:
        """The share of the planted primaries that comes through, as far as it has been checked."""
        return self.assessment.kept if self.assessment else self.score.kept

    def stage(self) -> Stage:
        """The stage of a recipe that a finished candidate makes."""
        changes: dict[str, Any] = {"applied": self.plan.applies}
        if self.assessment:
            changes["energy_removed"] = self.assessment.energy_removed
        if self.design and self.design.adaptive.trust:
            units = np.asarray(self.plan.units) if isinstance(self.plan, GivenPlan) else np.ones(())
            changes["matching"] = tabled(
                self.design.adaptive, self.design.band, self.design.described, units if units.ndim else None
            )
        return msgspec.structs.replace(self.found.value, **changes)


def with_what_is_assumed(plan: Plan, sample: Sample) -> Plan:
    """Internal multiples are there if the user says so, or if an earlier stage has found surface ones."""
    if plan.nature.true_phase and (sample.settings.assume_multiples or sample.surface):
        plan.nature = replace(plan.nature, present=True)
    return plan
