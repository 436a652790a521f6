"""The sea surface as CMP gathers or the traces of a stack show it: the source, and the closed loop."""

from gpuime.backends import Array
from gpuime.predict.surface.closed_loop import GatherLoop
from gpuime.predict.surface.long_spread import loop_of
from gpuime.predict.surface.signature import Signature, described
from gpuime.predict.survey import Survey
from gpuime.recipe.quantities import Sea
from gpuime.signal.batch import Batch

GRIDDING_STEPS = 3  # of the loop, for another method's input


class SeaSurface:
    """`loop` and `inverse` predict the multiples of a conditioned batch."""

    def __init__(self, sea: Sea, survey: Survey) -> None:
        self.source, self.found = Signature.of(sea.signature, survey.band), sea.found
        self.loop = loop_of(survey, sea.reference_amplitude, sea.solve_near_offsets)
        self.loop.use_wavelet(Signature.of(sea.starting_signature, survey.band))
        self.inverse = self.loop.inverse_of(self.source)
        self.chosen = described(sea.signature, survey.band, bool(survey.why_no_moveout)) if sea.found else {}

    def gridded(self, batch: Batch) -> Array:
        """The gathers on the grid. Traces that were not recorded are those that the multiples ask for."""
        assert isinstance(self.loop, GatherLoop)
        return self.loop.completed(batch, self.inverse, GRIDDING_STEPS * self.found)
