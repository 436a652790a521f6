"""Score any demultiple program on seeded surveys that have a truth."""

import tempfile
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np

from gpuime import backends
from gpuime.apply.observer import Observer
from gpuime.apply.sources import InMemory, require_alike, require_same_order
from gpuime.core.errors import GpuimeError, require
from gpuime.io.guard import Guard
from gpuime.io.traces.file import TraceFile
from gpuime.tasks.benchmark import report
from gpuime.tasks.benchmark.entrants import Entrant
from gpuime.tasks.benchmark.report import Run
from gpuime.tasks.benchmark.scoring import scores_of
from gpuime.tasks.benchmark.suite import Case


def benchmark(
    entrants: Sequence[Entrant],
    kinds: Sequence[str],
    seeds: Sequence[int],
    folder: Path,
    timeout: float,
    overwrite: bool,
    observer: Observer,
) -> list[Run]:
    """Runs every entrant on every kind of survey with every seed, and writes the page and the tables into `folder`."""
    page, everything, summary, each_run = (
        folder / n for n in ("index.html", "benchmark.json", "summary.csv", "runs.csv")
    )
    with Guard(overwrite=overwrite) as guard:
        guard.make_folder(folder, "--out")
        guard.claim([page, everything, summary, each_run])
        runs = []
        for kind, seed in observer.paced("Surveys", list(product(kinds, seeds))):
            case = Case.of(kind, seed)
            runs += [_entered(entrant, case, Run(kind, seed, entrant.name), timeout) for entrant in entrants]
        guard.write_text(each_run, report.as_csv([run.row for run in runs]))
        guard.write_text(summary, report.as_csv(report.summary_of(runs)))
        guard.write_text(everything, report.as_json(runs, {entrant.name: entrant.words for entrant in entrants}))
        guard.write_text(page, report.as_page(runs, observer.command))
    return runs


def _entered(entrant: Entrant, case: Case, run: Run, timeout: float) -> Run:
    """In a folder of its own, which holds the input and the picks, and never the truth."""
    with tempfile.TemporaryDirectory(prefix="gpuime-benchmark-") as scratch:
        source, target = Path(scratch, "in.sgy"), Path(scratch, "out.sgy")
        case.write(source)
        try:
            seconds, memory = entrant(source, target, case.survey.image, timeout)
            given, written = InMemory.of(case.gathers), TraceFile(target)
            require_alike(given, written, "Its output")
            output, table, _ = written.read(np.arange(written.count), backends.host())
            require_same_order(given.table, table, "its output")
            require(np.isfinite(output).all(), "Its output has samples that are not finite.")
        except (GpuimeError, OSError) as error:
            return Run(run.survey, run.seed, run.entrant, problem=str(error))
    return Run(run.survey, run.seed, run.entrant, scores_of(case, output), seconds, memory)
