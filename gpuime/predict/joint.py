"""Several predictions, matched to the data together."""

from dataclasses import replace

from gpuime.backends import Array
from gpuime.predict.base import Plan
from gpuime.predict.nature import Nature
from gpuime.predict.survey import Survey
from gpuime.signal.batch import Batch, Geometry, Tables, one_of, side_by_side


class JointPlan(Plan):
    """Each plan predicts from the same input, and one subtraction matches all the predictions."""

    def __init__(self, survey: Survey, plans: list[Plan], names: list[str]) -> None:
        super().__init__(survey)
        self.plans, self.model_count = plans, sum(plan.model_count for plan in plans)
        self.working_floats += sum(plan.working_floats for plan in self.plans)
        self.takes_flat_layers = any(plan.takes_flat_layers for plan in self.plans)
        self.predicts_peg_legs = any(plan.predicts_peg_legs for plan in self.plans)
        self.nature = Nature(fitted=any(plan.nature.fitted or not plan.matched for plan in self.plans))
        if all(plan.nature.true_phase and plan.nature.bounces == "any" for plan in self.plans):
            self.nature = max((plan.nature for plan in self.plans), key=lambda nature: nature.head_start)
        for name, plan in zip(names, plans, strict=False):
            self.chosen |= {f"{name} {key}": value for key, value in plan.chosen.items()}

    def tables(self, geometry: Geometry) -> Tables:
        return side_by_side([plan.all_tables(geometry) for plan in self.plans])

    def predict(self, batch: Batch) -> Array:
        models = [plan.models(replace(batch, tables=one_of(batch.tables, i))) for i, plan in enumerate(self.plans)]
        return batch.backend.xp.concatenate(models, axis=1)
