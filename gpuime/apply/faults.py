"""What the screening found, and where: the entry `screening` of the run record, and the same in words."""

from itertools import accumulate
from typing import Any

from gpuime.apply.index import Index
from gpuime.apply.outcome import MOST_FAULTY, Outcome
from gpuime.backends.rules import FAULTS
from gpuime.core.printable import counted
from gpuime.recipe.survey import Screening

MOST_SHOWN = 3
WORDS = {
    "noisy": "Noise far stronger than the neighbours' signal is on {}. A run predicts from those neighbours instead.",
    "spiky": "Spikes or bursts are on {}. A run predicts from the neighbours instead.",
    "clipped": "Amplitudes are clipped on {}. The multiples of clipped events cannot be predicted well.",
    "reversed": "The polarity is reversed on {}. A run reverses their multiples too.",
    "swell": "Swell, or other noise under the signal's band, is on {}. A run keeps it out of the prediction.",
    "bias": "A constant bias is on {}. A run keeps it out of the prediction.",
    "wild offset": "The offset is far beyond all others on {}. A run passes such a trace through.",
    "wild coordinates": "The coordinates cannot be right on {}. A run passes such a trace through.",
}


def noises(screening: Screening | None) -> list[str]:
    """Those that the source makes, so that any gather may hold them."""
    found = []
    if screening and screening.first_breaks:
        found.append("first breaks down to {:.2f} s at an offset of {:.0f} m".format(*screening.first_breaks))
    if screening and (fan := screening.ground_roll):
        slowest, fastest = (round(speed, -1) for speed in fan.speeds)
        found.append(f"ground roll at {slowest:.0f} to {fastest:.0f} m/s, up to {fan.highest_frequency:.0f} Hz")
    return found


def as_a_record(index: Index, screening: Screening | None, outcome: Outcome) -> dict[str, Any]:
    """Traces count from 1, in the order of the source."""
    traces = {
        name: {
            "count": outcome.faults[name],
            "traces": [trace + 1 for trace, _ in outcome.faulty[name]],
            "gathers": [index.name(gather) for _, gather in outcome.faulty[name][:MOST_SHOWN]],
        }
        for name in FAULTS
        if name in outcome.faults
    }
    return {"noise": noises(screening), "faults": traces}


def of_pieces(records: list[dict[str, Any]], lengths: list[int]) -> dict[str, Any]:
    """For the pieces of one stream, with so many traces each."""
    faults: dict[str, Any] = {}
    for record, before in zip(records, accumulate(lengths, initial=0), strict=False):
        for name, own in record["faults"].items():
            whole = faults.setdefault(name, {"count": 0, "traces": [], "gathers": []})
            whole["count"] += own["count"]
            whole["traces"] = (whole["traces"] + [before + trace for trace in own["traces"]])[:MOST_FAULTY]
            whole["gathers"] = (whole["gathers"] + own["gathers"])[:MOST_SHOWN]
    return {"noise": list(dict.fromkeys(noise for each in records for noise in each["noise"])), "faults": faults}


def in_words(record: dict[str, Any]) -> list[str]:
    """A warning for each kind of bad trace."""
    warnings = []
    for name, own in record["faults"].items():
        first = [f"trace {trace} in {gather}" for trace, gather in zip(own["traces"], own["gathers"], strict=False)]
        places = ", ".join(first) + " and more" * (own["count"] > len(first))
        warnings.append(WORDS[name].format(f"{counted(own['count'], 'trace')} ({places})"))
    return warnings
