"""The comparison report: one page that needs no other file, and its table as JSON and CSV."""

import base64
import csv
import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from html import escape
from typing import Any

from gpuime.core.printable import printable
from gpuime.qc import figures
from gpuime.qc.views import Axes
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
    "energy_removed": ("Removed", ".2%", "Of the input's energy. More is better only if it was multiples."),
    "leakage": ("Leakage", ".2f", "The share of what went that looks like what stayed: 0 at best, 1 for a dimming."),
    "seconds": ("Time (s)", ".2f", "File to file, in a process of its own. Short runs are timed the second time."),
    "peak_memory_mb": ("Memory (MB)", ".0f", "That process's peak on the host, Python included."),
    "backend": ("Back end", "", ""),
}
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; margin: 0 auto; max-width: 1500px; padding: 1em;
  color: #1c1c1c; background: #fff }
h1 { font-size: 1.5em; overflow-wrap: anywhere } h2 { border-top: 1px solid #ccc; padding-top: .7em }
.wide { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .3em .8em; border-bottom: 1px solid #ddd; text-align: right }
th:first-child, .problem { text-align: left } .problem { color: #a11 }
dt { font-weight: 600; float: left; margin-right: .5em }
dd { margin: 0 } dl, .chosen { color: #555; font-size: .9em } h2 a { font-size: .6em; font-weight: 400 }
.views { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(100%, 600px), 1fr)) } img { width: 100% }
"""


def _text(value: object) -> str:
    return escape(printable(value))


def pictures(axes: Axes, versions: figures.Versions) -> str:
    """The four views, as HTML."""
    images = []
    for kind, draw in figures.KINDS.items():
        draw(axes, versions).savefig(buffer := io.BytesIO(), format="jpeg", pil_kwargs={"quality": 88})
        source = f"data:image/jpeg;base64,{base64.b64encode(buffer.getvalue()).decode()}"
        images.append(f'<img alt="{kind}: {_text(", ".join(versions))}" src="{source}">')
    return f'<div class="views">{"".join(images)}</div>'


def page(name: str, rows: Sequence[Row], views: Mapping[str, str], truth: str = "") -> str:
    """`views` holds each method's `pictures`, and `truth` those of the true primaries."""
    shown = {key: column for key, column in _COLUMNS.items() if any(getattr(row, key) is not None for row in rows)}
    lines, sections = [], [f"<h2>True primaries and multiples</h2>{truth}"] * bool(truth)
    for number, row in enumerate(rows):
        if row.problem:
            cell = f'<td class="problem" colspan="{max(len(shown), 1)}">Did not run: {_text(row.problem)}</td>'
            lines.append(f"<tr><th>{_text(row.method)}</th>{cell}</tr>")
            continue
        values = ((getattr(row, key), form) for key, (_, form, _) in shown.items())
        cells = "".join(f"<td>{'' if value is None else _text(format(value, form))}</td>" for value, form in values)
        lines.append(f'<tr><th><a href="#m{number}">{_text(row.method)}</a></th>{cells}</tr>')
        chosen = "; ".join(f"{key}: {value}" for stage in row.chosen.values() for key, value in stage.items())
        doubts = "".join(f'<p class="problem">Warning: {_text(warning)}</p>' for warning in row.warnings)
        sections.append(
            f'<h2 id="m{number}">{_text(row.method)} <a href="#">to the table</a></h2>'
            f'<p class="chosen">Output: {_text(row.output)}. {_text(chosen)}</p>{doubts}{views[row.method]}'
        )
    headings = "".join(f"<th>{heading}</th>" for heading, _, _ in shown.values())
    meanings = "".join(f"<dt>{heading}</dt><dd>{meaning}</dd>" for heading, _, meaning in shown.values() if meaning)
    return (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<link rel="icon" href="data:,"><title>gpuime: {_text(name)}</title><style>{_STYLE}</style>\n'
        f"<h1>Methods compared on {_text(name)}</h1><p>By gpuime {__version__}. The input sets every scale.</p>"
        f'<div class="wide"><table><tr><th>Method</th>{headings}</tr>\n{"".join(lines)}</table></div>\n'
        f"<dl>{meanings}</dl>\n{''.join(sections)}</html>\n"
    )


def as_json(name: str, rows: Sequence[Row]) -> str:
    whole = {"format": FORMAT, "version": __version__, "input": name, "methods": list(map(asdict, rows))}
    return json.dumps(whole, indent=2) + "\n"


def as_csv(rows: Sequence[Row]) -> str:
    """A problem follows fixed words, so that no file name can start a spreadsheet's formula."""
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(["method", *_COLUMNS, "output", "status"])
    for row in rows:
        status = f"did not run: {printable(row.problem)}" if row.problem else "ok"
        writer.writerow([row.method, *(getattr(row, key) for key in _COLUMNS), row.output, status])
    return text.getvalue()
