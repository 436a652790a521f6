"""The benchmark's results: each run, and their means over the seeds, as tables and as a page."""

import csv
import io
import json
import os
import platform
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import scipy.special

from gpuime.fit.matching.planted import LEAST_KEPT
from gpuime.qc.page import document, text
from gpuime.qc.report import as_text
from gpuime.tasks.benchmark.scoring import Scores
from gpuime.tasks.benchmark.suite import KINDS, VERSION
from gpuime.version import __version__

FORMAT = 1  # of benchmark.json and both tables
FIGURES = {  # heading, factor and decimals
    "attenuation_db": ("Attenuation (dB)", 1, 1),
    "left_alone_db": ("Left alone (dB)", 1, 0),
    "primaries_kept": ("Primaries kept (%)", 100, 0),
    "intercept_kept": ("Intercept kept (%)", 100, 0),
    "gradient_kept": ("Gradient kept (%)", 100, 0),
    "seconds": ("Time (s)", 1, 1),
    "memory_mb": ("Memory (MB)", 1, 0),
}
_MEANINGS = (
    "Attenuation is the multiples' energy over that of the output's error, so a copy scores 0 dB. Where there are no "
    "multiples, the input's energy over that of the change is given instead, up to 60 dB. Each figure is the mean over "
    "the seeds, with its 95% interval. The surveys are small, so the times are mostly those of starting up."
)


@dataclass(frozen=True)
class Run:
    """Of one entrant on one survey."""

    survey: str
    seed: int
    entrant: str
    scores: Scores = Scores()
    seconds: float | None = None
    memory_mb: float | None = None
    problem: str = ""

    @property
    def row(self) -> dict[str, Any]:
        """Flat, for a table."""
        own = asdict(self)
        return {name: own.pop(name) for name in ("survey", "seed", "entrant")} | own.pop("scores") | own


def summary_of(runs: Sequence[Run]) -> list[dict[str, Any]]:
    """A row for each kind of survey and each entrant: the mean of each figure, and the half-width of its interval."""
    rows = []
    for survey, entrant in dict.fromkeys((run.survey, run.entrant) for run in runs):
        own = [run for run in runs if (run.survey, run.entrant) == (survey, entrant)]
        row: dict[str, Any] = {"survey": survey, "entrant": entrant, "seeds": len(own)}
        for name in FIGURES:
            values = [value for run in own if (value := run.row[name]) is not None]
            row |= {name: float(np.mean(values)) if values else None, f"{name}_interval": _interval(values)}
        rows.append(row | {"remark": _remark(own)})
    return rows


def _interval(values: list[float]) -> float | None:
    """By Student's t."""
    count = len(values)
    return float(scipy.special.stdtrit(count - 1, 0.975) * np.std(values, ddof=1) / count**0.5) if count > 1 else None


def _remark(runs: list[Run]) -> str:
    """A dimming can pass for attenuation where the multiples are strong, so harm is named."""
    failed = [run.problem for run in runs if run.problem]
    harmed = sum(abs(1 - kept) > 1 - LEAST_KEPT for run in runs if (kept := run.scores.primaries_kept) is not None)
    remarks = [f"Harms the primaries on {harmed} of {len(runs)}."] * bool(harmed)
    return " ".join(remarks + [f"Fails on {len(failed)} of {len(runs)}. {each}" for each in failed[:1]])


def in_words(row: dict[str, Any], name: str) -> str:
    """One figure of a row of the summary, with its interval."""
    _, factor, decimals = FIGURES[name]
    mean, interval = (row[key] and round(factor * row[key], decimals) + 0.0 for key in (name, f"{name}_interval"))
    return "" if mean is None else f"{mean:.{decimals}f}" + (f" ± {interval:.{decimals}f}" if interval else "")


def as_csv(rows: Sequence[dict[str, Any]]) -> str:
    """Of runs, or of the summary."""
    writer = csv.writer(out := io.StringIO(), lineterminator="\n")
    writer.writerow(rows[0])
    for row in rows:
        writer.writerow(
            as_text(v) if isinstance(v, str) else f"{v:.5g}" if isinstance(v, float) else v for v in row.values()
        )
    return out.getvalue()


def as_json(runs: Sequence[Run], commands: dict[str, Sequence[str]]) -> str:
    """All of it, with what is needed to repeat it."""
    machine = {"platform": platform.platform(), "cores": os.cpu_count()}
    whole = {"format": FORMAT, "suite": VERSION, "version": __version__, "machine": machine, "entrants": commands}
    return json.dumps(whole | {"summary": summary_of(runs), "runs": [run.row for run in runs]}, indent=2) + "\n"


def as_page(runs: Sequence[Run], command: str) -> str:
    """One table for each kind of survey."""
    summary, seeds = summary_of(runs), ", ".join(map(str, dict.fromkeys(run.seed for run in runs)))
    parts = [f"<p>Seeds {seeds}. {_MEANINGS}</p>", f"<p>Command: <code>{text(command)}</code></p>" * bool(command)]
    for survey in dict.fromkeys(run.survey for run in runs):
        rows = [row for row in summary if row["survey"] == survey]
        shown = [name for name in FIGURES if any(row[name] is not None for row in rows)]
        lines = ["<th>Entrant</th>" + "".join(f"<th>{FIGURES[name][0]}</th>" for name in shown) + "<th></th>"]
        for row in rows:
            cells = "".join(f"<td>{in_words(row, name)}</td>" for name in shown)
            lines.append(f'<th>{text(row["entrant"])}</th>{cells}<td class="problem">{text(row["remark"])}</td>')
        table = "".join(f"<tr>{line}</tr>" for line in lines)
        parts.append(f'<h2>{survey}</h2><p>{KINDS[survey].about}</p><div class="wide"><table>{table}</table></div>')
    return document(f"Demultiple benchmark, suite {VERSION}", "".join(parts))
