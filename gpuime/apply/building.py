"""From the tables of a recipe to the screen, the surveys and the plans of a pipeline."""

from collections.abc import Sequence
from dataclasses import replace

from gpuime import backends
from gpuime.apply.index import Index
from gpuime.apply.pipeline import Pipeline
from gpuime.apply.sources import Source
from gpuime.backends import Backend
from gpuime.conditioning.screening import Screen
from gpuime.conditioning.screening.ground_roll import GroundRoll
from gpuime.core.errors import require
from gpuime.core.locating import located
from gpuime.core.picks import Velocity
from gpuime.core.settings import Settings
from gpuime.predict.base import Plan
from gpuime.predict.build import build, joined
from gpuime.predict.given import GivenPlan
from gpuime.predict.nature import Nature
from gpuime.predict.survey import FittedSurvey
from gpuime.predict.window import Window
from gpuime.recipe.predictors import CustomParameters, GivenParameters
from gpuime.recipe.recipe import Stage
from gpuime.recipe.survey import Preparation, Velocities
from gpuime.recipe.velocities import functions_of
from gpuime.signal.moveout import Moveout
from gpuime.signal.rate import Rate
from gpuime.signal.spectrum import Band
from gpuime.subtraction.tabled import adaptive_of, in_words


class Builder:
    """For the traces of one source, which `index` gathers."""

    def __init__(
        self, preparation: Preparation, index: Index, backend: Backend, velocity: Velocity | None = None
    ) -> None:
        """`velocity` is the preparation's, if that is at hand."""
        self.preparation, self.index, self.host = preparation, index, backends.host(backend)
        recorded, working, screening = index.extent.samples, preparation.working_samples, preparation.screening
        highest = preparation.max_frequency and preparation.max_frequency * index.extent.dt
        self.rate = Rate.to(recorded, min(working, recorded), highest) if working < recorded or highest else None
        self.extent = replace(
            index.extent, dt=index.extent.dt * (self.rate.stride if self.rate else 1), samples=working
        )
        self.velocity = velocity or self._velocity(preparation.velocities)

        band = Band(self.extent.dt, working, screening.peak_frequency, screening.highest_frequency)
        ground_roll = None
        if fan := screening.ground_roll:
            slownesses = (1 / fan.speeds[1], 1 / fan.speeds[0])
            ground_roll = GroundRoll(band, slownesses, 1 / fan.peak_frequency, fan.highest_frequency)
        self.screen = Screen(band, None if screening.flat else Moveout(band, self.velocity), ground_roll)

    def _velocity(self, velocities: Velocities) -> Velocity:
        velocity, extent = functions_of(velocities), self.index.extent
        return located(velocity, "velocities", extent.atlas, extent.has_grid).value if velocities.cube else velocity

    def pipeline(self, source: Source, companions: Sequence[Source] = (), index: Index | None = None) -> Pipeline:
        """With the screen, and with no plans yet."""
        index = (index or self.index).within(self.preparation.max_offset)
        return Pipeline(source, companions, index, self.preparation.supergather, screen=self.screen, rate=self.rate)

    def survey(self, stage: Stage, index: Index | None = None) -> FittedSurvey:
        """As that stage's fit saw it. An `index` other than its own changes only the memory that a plan asks for."""
        own, preparation = stage.reflections, self.preparation
        velocities = own.velocities or preparation.velocities
        velocity = self._velocity(own.velocities) if own.velocities else self.velocity
        settings = Settings(
            velocity=velocity if velocities.origin == "given" else None,
            nmo_applied=preparation.nmo_applied,
            supergather=preparation.supergather,
        )
        fold = (index or self.index).extent.fold
        extent = replace(
            self.extent, fold=fold, typical_fold=own.fold, near_gap=own.near_gap, farthest=own.farthest_offset
        )
        return FittedSurvey(self.host.name, settings, extent, own, velocity, preparation.first_reflection)

    def plan(self, stage: Stage, pipeline: Pipeline) -> Plan:
        """Of a stage that predicts from gathers, as the next of that pipeline."""
        survey = self.survey(stage, pipeline.index)
        if isinstance(stage.predictors[0], GivenParameters):
            plan: Plan = GivenPlan(survey, Nature(), len(pipeline.companions))
        else:
            plan = joined([build(each, survey) for each in stage.predictors], stage.method, survey)
        return with_its_subtraction(plan, stage, survey, pipeline)


def with_its_subtraction(plan: Plan, stage: Stage, survey: FittedSurvey, pipeline: Pipeline) -> Plan:
    """The plan of a stage's predictions, which now has the stage's matching too."""
    plan.declined, matching = not stage.applied, stage.matching
    if pipeline.rate and pipeline.rate.stride > 1:
        plan.chosen["working interval (s)"] = round(survey.band.dt, 5)
    plan.stage_window = Window(stage.window, survey) if stage.window else None
    if stage.dip_mask and stage.applied and not pipeline.predict_only:
        require(not survey.extent.stacked, "The recipe has a dip_mask, which needs gathers, but this is a stack.")
        plan.mask_by(stage.dip_mask, survey)
        plan.chosen["second subtraction"] = f"a dip mask of strength {stage.dip_mask.strength:g}"
    if pipeline.predict_only or not plan.matched or not stage.applied:
        return plan
    require(
        matching,
        f"The recipe has no matching for {stage.method}, so it can only predict. To design one, use gpuime fit --from, "
        "with --force if the stage has failed its check.",
    )
    assert matching
    of_the_user = any(isinstance(each, CustomParameters) for each in stage.predictors)  # it need not count its models
    require(
        len(matching.filters) == plan.model_count or of_the_user,
        f"The recipe's matching.filters for {stage.method} has {len(matching.filters)} rows, but the stage makes "
        f"{plan.model_count} predictions. To design the matching again, use gpuime fit --from.",
    )
    if isinstance(plan, GivenPlan) and matching.model_units is not None:
        require(len(matching.model_units) == plan.model_count, "matching.model_units must have a value for each model.")
        plan.units = matching.model_units
    fold = stage.grid.matched_fold if stage.grid else stage.reflections.fold
    plan.subtract_by(adaptive_of(matching, survey.band, fold, pipeline.index.sorting == "stacked"))
    plan.chosen["matching"] = in_words(matching)
    return plan


def labels(methods: Sequence[str]) -> list[str]:
    """The names of some stages in a run record. A method that comes again is numbered."""
    return [name + f" {number + 1}" * (name in methods[:number]) for number, name in enumerate(methods)]
