"""A form of a method on trial for one stage, and the stage of a recipe that it makes."""

from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np

from gpuime.core.estimate import Estimate
from gpuime.fit.estimates.environment import Environment
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.matching.design import FilterDesign
from gpuime.fit.matching.planted import Score
from gpuime.fit.methods.base import Method
from gpuime.fit.testbed import Assessment, Testbed
from gpuime.predict.base import Plan
from gpuime.predict.given import GivenPlan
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
        """As far as its design has come."""
        return self.assessment.score if self.assessment else self.design.score if self.design else Score()

    @property
    def at_sea(self) -> bool:
        """Whether its survey is marine."""
        return bool(Environment.of(self.sample).marine)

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
            self.design.finish()
            self.plan.subtract_by(self.design.adaptive)
        self.finished = True
        if self.testbed and self.plan.assessable and self.plan.applies:
            self.assessment = self.testbed.assess(self.plan)

    def stage(self) -> Stage:
        """Once it is finished."""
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
