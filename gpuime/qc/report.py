"""The comparison report: its table as HTML, JSON and CSV."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from gpuime.core.printable import printable
from gpuime.qc.page import findings, text
from gpuime.version import __version__

FORMAT = 1  # of results.json and results.csv together


@dataclass(frozen=True)
class Row:
    method: str
    problem: str | None = None  # why it did not run
    attenuation_db: float | None = None
    damage_db: float | None = None
    energy_removed: float | None = None
    leakage: float | None = None
    seconds: float | None = None
    peak_memory_mb: float | None = None
    backend: str | None = None
    output: str | None = None
    chosen: dict[str, dict[str, Any]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


# Heading, format and meaning.
_COLUMNS = {
    "attenuation_db": (
        "Attenuation (dB)",
        ".1f",
        "The multiples' energy over that of the output's error. Higher is better.",
    ),
    "damage_db": ("Damage (dB)", ".1f", "The change in the primaries' amplitudes, against them. Lower is better."),
    "energy_removed": ("Energy removed", ".2%", "A share of the input's. More is better only if it was multiples."),
    "leakage": ("Leakage", ".2f", "The share of what went that looks like what stayed: 0 at best, 1 for a dimming."),
    "seconds": ("Time (s)", ".2f", "File to file, in a process of its own. Short runs are timed the second time."),
    "peak_memory_mb": ("Memory (MB)", ".0f", "That process's peak on the host, Python included."),
    "backend": ("Back end", "", ""),
}


def table(rows: Sequence[Row], command: str) -> str:
    """As HTML, with the warnings and the command."""
    shown = {key: column for key, column in _COLUMNS.items() if any(getattr(row, key) is not None for row in rows)}
    lines = []
    for row in rows:
        values = ((getattr(row, key), form) for key, (_, form, _) in shown.items())
        cells = "".join(f"<td>{'' if value is None else text(format(value, form))}</td>" for value, form in values)
        if row.problem:
            cells = f'<td class="problem" colspan="{max(len(shown), 1)}">Did not run: {text(row.problem)}</td>'
        lines.append(f"<tr><th>{text(row.method)}</th>{cells}</tr>")
    headings = "".join(f"<th>{heading}</th>" for heading, _, _ in shown.values())
    meanings = "".join(f"<dt>{heading}</dt><dd>{meaning}</dd>" for heading, _, meaning in shown.values() if meaning)
    whole = f"<table><tr><th>Method</th>{headings}</tr>{''.join(lines)}</table>"
    warnings = dict.fromkeys(warning for row in rows for warning in row.warnings)
    warned = {each: ", ".join(row.method for row in rows if each in row.warnings) for each in warnings}
    doubts = "".join(f'<p class="problem">Warning on {text(who)}: {text(each)}</p>' for each, who in warned.items())
    made_by = f"<p>Command: <code>{text(command)}</code></p>" * bool(command)
    return f'<div class="wide">{whole}</div><dl>{meanings}</dl>{doubts}{made_by}'


def details(records: Mapping[str, Mapping[str, Any]]) -> str:
    """What the run record of each entry has found, as HTML."""
    return "".join(f"<h2>{text(name)}</h2>{findings(record)}" for name, record in records.items())


def as_json(name: str, rows: Sequence[Row]) -> str:
    whole = {"format": FORMAT, "version": __version__, "input": name, "methods": list(map(asdict, rows))}
    return json.dumps(whole, indent=2) + "\n"


def as_csv(rows: Sequence[Row]) -> str:
    """A problem follows fixed words, so that no file name can start a spreadsheet's formula."""
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(["method", *_COLUMNS, "output", "status"])
    for row in rows:
        status = f"did not run: {printable(row.problem)}" if row.problem else "ok"
        writer.writerow([as_text(row.method), *(getattr(row, key) for key in _COLUMNS), as_text(row.output), status])
    return text.getvalue()


def as_text(name: str | None) -> str:
    """A file's name may begin as a formula does."""
    return "./" * printable(name or "").startswith(tuple("=+-@")) + printable(name or "")
