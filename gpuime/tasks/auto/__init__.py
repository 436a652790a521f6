"""Choose the methods for a survey, by trying them on a sample of fixed size."""

from collections.abc import Sequence

from gpuime.core.errors import require
from gpuime.core.settings import Settings
from gpuime.engine.observer import Observer
from gpuime.engine.pipeline import Pipeline
from gpuime.engine.screening import screened
from gpuime.engine.sources import Source
from gpuime.engine.thin import gathered
from gpuime.io import inputs
from gpuime.methods.auto import Auto
from gpuime.methods.base import Method
from gpuime.tasks.auto.choice import Choice
from gpuime.tasks.auto.trials import Chooser


def settle(
    source: Source, methods: Sequence[Method], settings: Settings, predict_only: bool, observer: Observer
) -> Choice:
    """The methods as they are, unless they are `auto`."""
    if not any(isinstance(part, Auto) for method in methods for part in method._parts):
        return Choice(list(methods), settings, automatic=False)
    require(len(methods) == 1 and isinstance(methods[0], Auto), "auto chooses the whole chain, so give it alone.")
    require(not predict_only, "auto judges what is subtracted, so drop --predict-only, or name a method.")
    require(
        settings.subtraction == "robust", "auto goes by the verdicts, which least squares ignores. Drop --subtraction."
    )
    index = gathered(source, lambda done, total: observer.progress("Indexing traces", done, total))
    observer.doing("Trying methods on a sample")
    return Chooser(screened(Pipeline(source, [], index, inputs.load(settings))), settings, observer)()
