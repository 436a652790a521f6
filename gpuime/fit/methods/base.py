"""What a method is: a frozen dataclass of the user's options that, shown a sample, estimates its parameters."""

from dataclasses import dataclass
from typing import Any, ClassVar

from gpuime.core.estimate import Estimate
from gpuime.core.options import Options
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.estimates.shots import ShotSample
from gpuime.predict.base import Plan
from gpuime.recipe.predictors import CustomParameters, Predictor

SHOT_HELP = "cmp takes the earth under each gather to be flat; shot does not, and needs coordinates."
DOMAIN_HELP = "Default: plane-wave, or trace where the data has no moveout."
GAP_HELP = "Multiples that lag their primary by less than this stay, s. Default: 0.08, within 1.6 to 3 periods."


@dataclass(frozen=True, kw_only=True)
class Method(Options):
    """The user's options. `name` is that on the command line."""

    name: ClassVar[str]
    _by_node: ClassVar[bool] = False  # whether it takes the gathers of sea-floor nodes, where there are any
    _needs_near_offsets: ClassVar[bool] = False  # if so, it takes supergathers where 3D bins lack them
    _cycles: ClassVar[float] = 0  # of the highest frequency in a sample, that it can work at; 0 needs the file's rate

    @property
    def label(self) -> str:
        """Its name in messages and in the run record."""
        return self.name

    def _estimate(self, survey: Sample) -> Estimate[Predictor]:
        """Settle every parameter. By default they are those of a method that has only a `_plan`."""
        plan = self._plan(survey)
        return Estimate(CustomParameters(plan=plan), doubts=tuple(plan.doubts), refinements=tuple(plan.refinements))

    def _plan(self, survey: Sample) -> Plan:
        """For a method of your own, which needs no form in a recipe's file: estimate and build in one step."""
        raise NotImplementedError

    @property
    def _parts(self) -> tuple["Method", ...]:
        """The methods whose predictions it subtracts."""
        return (self,)

    @property
    def _companions(self) -> list[Any]:
        """Paths or `Gathers` that it reads beside the data, trace for trace."""
        return []

    @property
    def _by_shot(self) -> bool:
        return any(getattr(part, "domain", None) == "shot" for part in self._parts)

    @property
    def _cure_for_dips(self) -> str:
        if all(type(part)._estimate_by_shot is not Method._estimate_by_shot for part in self._parts):
            return "Give --domain shot."
        return "Use srme for surface multiples, or iss for internal ones, with --domain shot."

    def _estimate_by_shot(self, shots: ShotSample) -> Estimate[Predictor]:
        """In place of `_estimate`, for a method whose `domain` is "shot"."""
        raise NotImplementedError
