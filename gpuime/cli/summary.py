"""A run record in words: the result, the primaries kept and the doubts, and then the details."""

import re
import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from gpuime.core.printable import counted
from gpuime.fit.matching import planted, significance
from gpuime.qc import ties
from gpuime.qc.metrics import removed_in_words

MOST_SHOWN = 10  # gathers with a problem
Record = Mapping[str, Any]


def roughly(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 1.5 * size:
            return f"about {seconds / size:.0f} {unit}"
    return "about a minute" if seconds >= 45 else f"about {max(seconds, 2):.0f} seconds"


def foretold(record: Record) -> list[str]:
    """Of a dry run."""
    sizes = {name: f"{-(-record[name] >> 20):,} MB" for name in ("memory", "scratch", "output")}
    return [
        f"Nothing was written. On this machine, with the back end {record['backend']}, to apply "
        f"{record['method'] or 'nothing'} to {counted(record['traces'], 'trace')} would take:",
        f"  time     {roughly(record['seconds'])} ({record['seconds']:,.0f} s)",
        f"  memory   {sizes['memory']}",
        f"  scratch  {sizes['scratch']}, beside the output",
        f"  output   {sizes['output']}",
    ]


def result(record: Record) -> list[str]:
    fresh = record["gathers"] - record["gathers_resumed"]
    pace = f"{record['seconds']:.1f} s, {fresh / max(record['seconds'], 1e-3):,.1f} gathers/s"
    size = [counted(len(record["files"]), "file")] if "files" in record else []
    size += [counted(record["gathers"], "gather"), counted(record["traces"], "trace")]
    wrote = f"Wrote {record['output']}: {', '.join(size)} ({pace})."
    return [wrote] if record["parameters"]["predict_only"] else [wrote, removed_in_words(record)]


def findings(record: Record) -> Iterator[list[str]]:
    """Groups of lines, the most important first. Any key of the record may be missing, and `page` is that of --qc."""
    for label, assessment in record.get("assessments", {}).items():
        if assessment["applied"]:
            when = ", when it was fitted" * assessment.get("as_fitted", False)
            yield [f"Check on {label}{when}: {planted.in_words(assessment)}"]
    for warning in record.get("warnings", ()):
        yield [f"Warning: {warning}"]
    yield [f"  {each['gather']}: {each['problem']}" for each in record.get("problems", ())[:MOST_SHOWN]]
    forced = significance.is_forced(record.get("parameters", {}))
    for label, verdict in record.get("verdicts", {}).items():
        yield _indented(re.split(r"(?<=\.) (?=[A-Z])", f"Verdict on {label}: {significance.in_words(verdict, forced)}"))
    for tie in record.get("wells", ()):
        yield _indented(ties.in_words(tie)) if tie["accepted"] else []
    for noise in record.get("screening", {}).get("noise", ()):
        yield [f"Screening: {noise}. A prediction does not see it, and it stays in the output."]
    yield [f"{name.capitalize()}: {count:,}" for name, count in record.get("counts", {}).items() if count]
    for path, guesses in record.get("guesses", {}).items():
        yield [f"In {path}, {'; '.join(guesses)}."]
    if page := record.get("page"):
        yield [f"Pictures are in {page.parent}. Open {page}"]
    yield from _tables(record.get("chosen", {}))
    if reasons := record.get("auto", {}).get("reasons"):
        yield ["", *_indented(["How auto chose. A score only ranks the candidates, and is no attenuation", *reasons])]


def _indented(lines: list[str]) -> list[str]:
    return [lines[0], *(f"  {line}" for line in lines[1:])]


def _tables(chosen: Mapping[str, Record]) -> Iterator[list[str]]:
    """A later stage leaves out what it shares with an earlier one."""
    width, said = max((len(name) for own in chosen.values() for name in own), default=0), set[str]()
    for label, own in chosen.items():
        if rows := [row for name, value in own.items() if (row := f"{name:{width}}  {value}") not in said]:
            yield ["", *_indented([f"Chosen for {label}" + ", besides" * (len(rows) < len(own)), *rows])]
            said.update(rows)


def as_typed(command: str, width: int) -> list[str]:
    """In lines that a shell joins again."""
    lines = [" "]
    for word in map(shlex.quote, shlex.split(command)):
        if len(lines[-1]) + len(word) + 3 > width and lines[-1].strip():
            lines[-1] += " \\"
            lines.append("   ")
        lines[-1] += f" {word}"
    return lines
