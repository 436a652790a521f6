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
        """Two passes of the triple sum, on responses (count, problems, times) in units of reflection coefficient.

        With the data as the outer factors, the second-order multiples come out twice too strong. With the primaries
        they do not come out at all. So the second pass takes the mean of the two, and turns at the primaries alone.
        """
        multiples = self.first_order(backend, traces, self.turning(backend, response, traces))
        return self.first_order(backend, *self.factors(backend, response, traces, multiples)).on(backend)

    def factors(self, backend: Backend, response: Response, traces: Array, multiples: Value) -> tuple[Value, Value]:
        """The outer factors and the middle factor of the second pass, from the multiples of the first."""
        return traces - multiples * 0.5, self.turning(backend, response, traces - multiples)

    def turning(self, backend: Backend, response: Response, primaries: Value) -> Value:
        """The middle factor b(j), at which a multiple turns downward."""
        return primaries


class EliminationPlan(AttenuationPlan):
    """The same sum, with b(j) divided by the transmission loss that a triple has and its multiple lacks."""

    def turning(self, backend: Backend, response: Response, primaries: Value) -> Value:
        return primaries / self.amplitude_factor(backend, response, primaries)


def iss_plan(parameters: IssParameters, survey: Survey) -> AttenuationPlan:
    """The attenuator, or the eliminator."""
    return (EliminationPlan if parameters.eliminate else AttenuationPlan)(parameters, survey)
