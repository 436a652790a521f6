"""The options of Marchenko elimination, and its estimates. See `predict/internal/marchenko.py`."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from gpuime.core.estimate import Estimate
from gpuime.core.options import option
from gpuime.fit.estimates.response import with_the_response
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.methods.base import DOMAIN_HELP, GAP_HELP, Method
from gpuime.predict.internal.marchenko import MarchenkoPlan
from gpuime.recipe.predictors import MarchenkoParameters, Predictor
from gpuime.signal.rate import FINE_CYCLES


@dataclass(frozen=True, kw_only=True)
class Marchenko(Method):
    """Internal multiples of all orders at true amplitude. It removes most from clean, well-sampled gathers."""

    name: ClassVar[str] = "marchenko"
    _needs_near_offsets: ClassVar[bool] = True
    _cycles: ClassVar[float] = FINE_CYCLES
    domain: Literal["plane-wave", "trace"] | None = option(None, f"Where events are combined. {DOMAIN_HELP}")
    gap: float | None = option(None, GAP_HELP)
    compensate: bool = option(False, "Also give the primaries back what they lost in transmission.")

    def _estimate(self, survey: Sample) -> Estimate[Predictor]:
        return with_the_response(
            MarchenkoParameters, MarchenkoPlan, survey, self.domain, self.gap, compensate=self.compensate
        )
