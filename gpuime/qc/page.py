"""A page that needs no other file: what was found, a viewer that flicks between versions, and maps.

Panels have a bounded number of columns and rows, so the page does not grow with the survey.
"""

import base64
import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft

from gpuime.core.printable import printable
from gpuime.fit.matching import planted, significance
from gpuime.io.targets import SIGNATURE
from gpuime.qc import panels, ties
from gpuime.qc.maps import Map
from gpuime.qc.panels import Panels, Versions, round_ticks
from gpuime.qc.resampling import resampler
from gpuime.qc.views import Axes, Marks
from gpuime.signal.spectrum import smooth
from gpuime.version import __version__

MOST_COLUMNS, MOST_ROWS = 240, 1500
# Samples are stored in a byte, with an even relative error between these shares of the clip. page.js undoes it.
FAINTEST, STRONGEST = 1 / 256, 16
SPECTRUM_POINTS, SPECTRUM_FLOOR = 200, -80  # dB
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"


@dataclass(frozen=True)
class Shown:
    """One result. The first of its versions is the input."""

    versions: Versions
    maps: Sequence[Map] = ()
    marks: Marks = field(default_factory=Marks)


def text(value: object) -> str:
    return escape(printable(value))


def findings(record: Mapping[str, Any]) -> str:
    """The verdicts, checks and warnings of a run record, the reasons of `auto` and the ties, as HTML."""
    forced = significance.is_forced(record.get("parameters", {}))
    verdicts = [
        f"<b>{text(name)}</b>: {text(significance.in_words(each, forced))}"
        for name, each in record.get("verdicts", {}).items()
    ]
    parts = [f'<p class="verdict">Verdict on {each}</p>' for each in verdicts]
    for name, each in record.get("assessments", {}).items():
        parts.append(f'<p class="check">Check on <b>{text(name)}</b>: {text(planted.in_words(each))}</p>')
        parts.append(_kept(each) if each["applied"] else "")
    parts += [f'<p class="problem">Warning: {text(warning)}</p>' for warning in record.get("warnings", ())]
    parts += ["<p>No warnings.</p>"] * (not record.get("warnings"))
    chosen = [
        f"{name}: " + "; ".join(f"{k}: {v}" for k, v in own.items())
        for name, own in record.get("chosen", {}).items()
        if own
    ]
    auto = record.get("auto") or {}
    if details := [*auto.get("reasons", ()), *filter(None, [auto.get("command")]), *chosen]:
        items = "".join(f"<li>{text(each)}</li>" for each in details)
        parts.append(f"<details><summary>What was chosen</summary><ul>{items}</ul></details>")
    made_by = {"Command": record.get("command"), "Recipe": record.get("recipe_digest")}
    parts += [f"<p>{name}: <code>{text(value)}</code></p>" for name, value in made_by.items() if value]
    return "".join(parts) + "".join(map(_tie, record.get("wells", ())))


def _kept(assessment: Mapping[str, Any]) -> str:
    """The check by angle and by time."""
    shares = [f"{share:.0%} at {name} angles" for name, share in assessment.get("kept_by_angle", {}).items()]
    shares += [
        f"{share:.0%} from {start:.2g} to {end:.2g} s" for start, end, share in assessment.get("kept_by_time", ())
    ]
    return f'<p class="keys">Kept: {", ".join(shares)}.</p>' * bool(shares)


def _tie(tie: Mapping[str, Any]) -> str:
    """Its findings and its picture. One that is rejected has a warning instead of the first."""
    words = f'<p class="tie">{text(" ".join(ties.in_words(tie)))}</p>' if tie["accepted"] else ""
    if "curves" not in tie:
        return words
    ties.picture(tie).savefig(picture := io.BytesIO(), format="png")
    source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
    return f'{words}<img class="tie" alt="The tie of {text(ties.name_of(tie))}" src="{source}">'


def html(title: str, opening: str, axes: Axes, results: Mapping[str, Shown], ending: str = "") -> str:
    """`opening` and `ending` are HTML, which stands above and below the pictures."""
    images: dict[str, int] = {}  # the input's are the same in every result, and are stored once
    data = {
        "range": [FAINTEST, STRONGEST],
        "results": [_result(name, axes, shown, images) for name, shown in results.items()],
        "images": list(images),
        "colours": {name: _colours(name) for name in ("gray_r", "magma_r", "RdBu_r", "viridis")},
    }
    script = Path(__file__).with_suffix(".js").read_text("utf-8")
    stored = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    next_result = "M: the next method. " * (len(results) > 1)
    viewer = (
        '<div id="screen"><div id="controls"></div><div id="panels"></div>'
        '<p class="keys">Click the picture, or press F, to flick. 1, 2, 3: a version. V: the next view. '
        f"{next_result}S: side by side. E: the estimates. + and -: the gain. Printing gives every view.</p>"
        '<h2>Maps</h2><div id="maps"></div></div><div id="report"></div>'
        f'{ending}<p id="signature">Checked by <span></span> Date <span></span></p>'
        f'<script type="application/json" id="data">{stored}</script><script>{script}</script>'
    )
    footer = f"By gpuime {__version__}." + " All versions have one gain, which evens out the input." * bool(results)
    return document(title, f'{opening}{viewer * bool(results)}<p class="keys">{footer}</p>')


def document(title: str, body: str) -> str:
    """A whole page that loads nothing. `body` is HTML."""
    style = Path(__file__).with_suffix(".css").read_text("utf-8")
    return (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link rel="icon" href="data:,">'
        f"<title>{SIGNATURE}: {text(title)}</title><style>{style}</style>\n<h1>{text(title)}</h1>{body}</html>\n"
    )


def _result(name: str, axes: Axes, shown: Shown, images: dict[str, int]) -> dict[str, Any]:
    versions, marks, views = shown.versions, shown.marks, {}
    first, has_offsets = next(iter(versions.values())), np.any(np.diff(axes.offsets))
    views[axes.gather] = panels.gathers(axes, versions, marks)
    for number, (gather, _) in enumerate(axes.gathers[: len(first.flattened)]):
        views[gather + ", NMO" * (not axes.nmo_applied)] = panels.flattened(axes, versions, marks, number)
    views |= {kind: panels.stacks(axes, versions, marks, kind) for kind in first.sections}
    if has_offsets:
        views["Velocity spectrum"] = panels.spectra(axes, versions, marks)
    views["Autocorrelation"] = panels.autocorrelations(axes, versions, marks)
    return {
        "name": printable(name),
        "versions": list(versions),
        "views": [*(_image(tab, each, images) for tab, each in views.items()), _amplitude_spectra(axes, versions)],
        "maps": [_map(each) for each in shown.maps],
    }


def _image(tab: str, shown: Panels, images: dict[str, int]) -> dict[str, Any]:
    count, samples = next(iter(shown.values.values())).shape
    width, numbers = int(np.clip(count, 1, MOST_COLUMNS)), []
    columns = ((np.arange(width) + 0.5) * count // width).astype(int)
    for values in shown.values.values():
        values = np.nan_to_num(values[columns] if count else np.zeros((width, samples)))
        values = values @ resampler(samples, -0.5, samples - 0.5, MOST_ROWS, True).T if samples > MOST_ROWS else values
        sizes = np.log1p(np.minimum(np.abs(values), STRONGEST) / FAINTEST) / np.log1p(STRONGEST / FAINTEST)
        coded = np.rint(128 + 127 * np.sign(values) * sizes).astype(np.uint8).T
        numbers.append(images.setdefault(base64.b64encode(coded.tobytes()).decode(), len(images)))
    lines = {
        printable(name): np.c_[(across + 0.5) / count, (times / shown.dt + 0.5) / samples]
        for name, (across, times) in shown.lines.items()
        if count
    }
    return {
        "tab": tab,
        "title": shown.title,
        "columns": width,
        "images": numbers,
        "lines": {name: points[:: len(points) // MOST_COLUMNS + 1].round(4).tolist() for name, points in lines.items()},
        "colours": shown.colours,
        "least": shown.least,
        "x": _axis(shown.across, shown.places, 6),
        "y": _axis(shown.down, np.arange(samples) * shown.dt, 10),
    }


def _amplitude_spectra(axes: Axes, versions: Versions) -> dict[str, Any]:
    band = axes.band
    every = scipy.fft.rfftfreq(band.samples, band.dt)
    frequencies = np.linspace(0, min(1.5 * band.high, every[-1]), SPECTRUM_POINTS)
    powers = [(np.abs(scipy.fft.rfft(each.gather.astype(float))) ** 2).sum(axis=0) for each in versions.values()]
    powers = [np.interp(frequencies, every, smooth(power, len(every) / 400)) for power in powers]
    levels = 10 * np.log10(np.maximum(np.array(powers) / (powers[0].max() + 1e-300), 10 ** (SPECTRUM_FLOOR / 10)))
    return {
        "tab": "Amplitude spectrum",
        "title": f"Amplitude spectrum, {axes.gather}",
        "curves": (levels / SPECTRUM_FLOOR).round(3).tolist(),
        "x": _axis("Frequency (Hz)", frequencies, 8),
        "y": _axis("Amplitude (dB)", np.linspace(0, SPECTRUM_FLOOR, 801), 8),
    }


def _map(shown: Map) -> dict[str, Any]:
    (across, down), known = shown.grid.centres, np.isfinite(shown.values)
    top = max(float(shown.values[known].max(initial=0)) * 1.05, shown.least_range)
    return {
        "title": shown.title,
        "columns": len(across),
        "values": [
            round(float(value) / top, 3) if kept else None for value, kept in zip(shown.values, known, strict=True)
        ],
        "x": _axis(shown.grid.names[0], across, 6),
        "y": _axis(shown.grid.names[1], down, 6) if len(down) > 1 else None,
        "scale": _axis("", np.linspace(top, 0, 1001), 5),
    }


def _axis(label: str, places: np.ndarray, most: int) -> dict[str, Any]:
    """Its ticks are shares of its length, with their text."""
    ticks = zip(*round_ticks(np.asarray(places, float), most), strict=True)
    return {"label": label, "ticks": [(round((column + 0.5) / len(places), 4), name) for column, name in ticks]}


def _colours(name: str) -> str:
    """256 times red, green, blue and alpha."""
    from matplotlib import colormaps

    return base64.b64encode(colormaps[name](np.arange(256), bytes=True).tobytes()).decode()
