"""ISS on CMP gathers: the triple sum of each plane wave, wavenumber or trace."""

from gpuime.backends import Array, Backend
from gpuime.backends.terms import Value
from gpuime.predict.internal.plan import ResponsePlan
from gpuime.predict.internal.response import Response
from gpuime.predict.survey import Survey
from gpuime.recipe.predictors import IssParameters


class AttenuationPlan(ResponsePlan):
    """m(t) = -sum over i - j + k = t of w(min(i, k) - j) b(i) b(j) b(k), with w the weight of the lag."""

    def internal(self, backend: Backend, response: Response, traces: Array) -> Array:
        """With the data as legs the second order comes out twice too strong, and with primaries not at all.

        So a second pass takes legs that are halfway, and turns at the primaries alone.
        """
        multiples = self.first_order(backend, traces, self.turning(backend, response, traces))
        return self.first_order(backend, *self.factors(backend, response, traces, multiples)).on(backend)

    def factors(self, backend: Backend, response: Response, traces: Array, multiples: Value) -> tuple[Value, Value]:
        """The legs of the second pass, and what they turn at."""
        return traces - multiples * 0.5, self.turning(backend, response, traces - multiples)

    def turning(self, backend: Backend, response: Response, primaries: Value) -> Value:
        """The middle factor b(j), at which a multiple turns downward."""
        return primaries


class EliminationPlan(AttenuationPlan):
    """With b(j) divided by the transmission that a triple has and its multiple lacks."""

    def turning(self, backend: Backend, response: Response, primaries: Value) -> Value:
        return primaries / self.amplitude_factor(backend, response, primaries)


def iss_plan(parameters: IssParameters, survey: Survey) -> AttenuationPlan:
    """The attenuator, or the eliminator."""
    return (EliminationPlan if parameters.eliminate else AttenuationPlan)(parameters, survey)
