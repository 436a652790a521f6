"""One recipe with several values of an option. Variants of the subtraction share one prediction."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gpuime import backends
from gpuime.apply import record
from gpuime.apply.job import Job
from gpuime.apply.observer import Observer
from gpuime.apply.options import Running
from gpuime.apply.outcome import Outcome
from gpuime.apply.program import program_of
from gpuime.apply.shots.work import WorkFolder
from gpuime.core.options import given
from gpuime.fit.request import Request
from gpuime.fit.revision import OF_THE_MATCHING
from gpuime.io.guard import Guard
from gpuime.io.targets import beside
from gpuime.io.traces import pipes
from gpuime.io.traces.file import TraceFile
from gpuime.io.traces.survey_output import SurveyOutput
from gpuime.predict import sharing
from gpuime.recipe.files import as_toml
from gpuime.recipe.history import digest_of
from gpuime.recipe.recipe import Recipe
from gpuime.tasks.orders import to_fit


def recipe_beside(output: Path) -> Path:
    """Where the recipe of a variant is written."""
    return beside(output, ".toml")


class Variants:
    """Each is the `base` recipe, fitted again for what its options touch, and applied to the selected traces."""

    def __init__(self, whole: TraceFile, traces: np.ndarray | None, running: Running, base: Recipe | None) -> None:
        """With no `base`, the first variant is fitted afresh, and is the base of the others."""
        self.whole, self.traces, self.running, self.base = whole, traces, running, base
        self.backend, self._part = backends.select(running.backend), whole.only(traces)
        self._open, self._predicting = ExitStack(), dict[str, Any]()
        self._work: WorkFolder | None = None

    def close(self) -> None:
        """Let go of the predictions."""
        self._open.close()

    @contextmanager
    def _predictions(self) -> Iterator[WorkFolder]:
        with pipes.scratch_folder() as folder, sharing.shared():
            work = WorkFolder.temporary(folder, self.running.memory, self.backend, Observer())
            work.needs_every_trace, work.needs = self.traces is None, self.traces
            yield work

    def run(self, request: Request, output: Path) -> Mapping[str, Any]:
        """Writes the output, with its recipe and its run record. Returns the record."""
        predicting = {name: value for name, value in request.options.items() if name not in OF_THE_MATCHING}
        if not self._work or predicting != self._predicting:
            self.close()
            self._work, self._predicting = self._open.enter_context(self._predictions()), predicting
        order = to_fit(request, [], self.whole.hints, self.running, self.base)
        # To revise a recipe for gathers takes only those that are looked at. A shot needs the traces all around.
        is_local = self.base and not order.companions and not any(stage.by_shot for stage in self.base.stages)
        is_local = is_local and not any(given(part).get("domain") == "shot" for part in request.parts)
        decided = order.decide(self._part if is_local else self.whole, self._work)
        self.base = self.base or decided.recipe

        program = program_of(decided, self.whole, order.companions, self._work, selected=self.traces)
        only, outcome = None if self.traces is None else program.pipeline.index.gathers_of(self.traces), Outcome()
        with Guard(self.whole.paths, self.running.overwrite) as guard:
            guard.claim([recipe_beside(output)])
            guard.claim([beside(output, ".json")], reports=True)
            with SurveyOutput(output, self.whole, self.traces).whole(guard) as written:
                job = Job(program.pipeline, written, None, only)
                job.fit(self.backend, self.running.memory)
                for finished in job.on_threads(self.backend, job.spans()):
                    outcome.add(finished.outcome)
            summary = record.summarise(program, order.parameters, self.backend.name, outcome)
            summary |= {"input": str(self.whole.path), "output": str(written.path), "traces": written.traces}
            summary |= {"recipe_digest": digest_of(decided.recipe)}
            summary |= {"files": [path.name for path in written.paths]} if self.whole.is_folder else {}
            guard.write_text(recipe_beside(output), as_toml(decided.recipe, decided.recipe.fitted.options))
            guard.write_text(beside(output, ".json"), record.as_json(summary))
        return summary
