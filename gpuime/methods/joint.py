"""Several predictions, matched to the data together."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

from gpuime.backends import Array
from gpuime.core.errors import require
from gpuime.core.options import option
from gpuime.methods.base import Method, Plan
from gpuime.signal.batch import Batch, Geometry, Tables, one_of, side_by_side
from gpuime.subtraction.trial import Nature
from gpuime.survey.sample import Survey


@dataclass(frozen=True, kw_only=True)
class Joint(Method):
    """Each method predicts from the same input, and one subtraction matches all the predictions."""

    name: ClassVar[str] = "joint"
    methods: Any = option((), "", file="nested")

    def __post_init__(self) -> None:
        parts = tuple(self.methods) if isinstance(self.methods, list | tuple) else ()
        require(parts and all(isinstance(part, Method) for part in parts), "Joint needs a list of methods.")
        object.__setattr__(self, "methods", parts)

    @property
    def label(self) -> str:
        return "+".join(method.label for method in self.methods)

    @property
    def _parts(self) -> tuple[Method, ...]:
        return tuple(part for method in self.methods for part in method._parts)

    @property
    def _companions(self) -> list[Any]:
        return [companion for method in self.methods for companion in method._companions]

    def _plan(self, survey: Survey) -> Plan:
        return _Plan(self, survey)


class _Plan(Plan):
    def __init__(self, joint: Joint, survey: Survey) -> None:
        super().__init__(survey)
        self.plans: list[Plan] = [method._plan(survey) for method in joint.methods]
        self.working_floats += sum(plan.working_floats for plan in self.plans)
        self.takes_flat_layers = any(plan.takes_flat_layers for plan in self.plans)
        self.predicts_peg_legs = any(plan.predicts_peg_legs for plan in self.plans)
        self.nature = Nature(fitted=any(plan.nature.fitted or not plan.matched for plan in self.plans))
        if all(plan.nature.true_phase and plan.nature.bounces == "any" for plan in self.plans):
            self.nature = max((plan.nature for plan in self.plans), key=lambda nature: nature.head_start)
        for method, plan in zip(joint.methods, self.plans, strict=True):
            self.chosen |= {f"{method.label} {name}": value for name, value in plan.chosen.items()}
            self.doubt(*plan.doubts)
            self.refined(*plan.refinements)

    def tables(self, geometry: Geometry) -> Tables:
        return side_by_side([plan.all_tables(geometry) for plan in self.plans])

    def predict(self, batch: Batch) -> Array:
        models = [plan.models(replace(batch, tables=one_of(batch.tables, i))) for i, plan in enumerate(self.plans)]
        return batch.backend.xp.concatenate(models, axis=1)
