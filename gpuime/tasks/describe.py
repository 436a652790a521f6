"""What a file holds, and what is suspect about it."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from gpuime import backends
from gpuime.apply import faults
from gpuime.apply.index import Index, build_index
from gpuime.apply.outcome import Outcome
from gpuime.apply.pipeline import SAMPLE_BYTES
from gpuime.backends import Backend
from gpuime.core.errors import GpuimeError
from gpuime.core.settings import Settings
from gpuime.fit.estimates import checks
from gpuime.fit.preparation import prepared
from gpuime.io.traces import samples as formats
from gpuime.io.traces.file import TraceFile
from gpuime.io.traces.parts import Part

_RANGES = (
    "fldr",
    "ep",
    "cdp",
    "cdpt",
    "trid",
    "offset",
    "sx",
    "sy",
    "gx",
    "gy",
    "swdep",
    "delrt",
    "inline",
    "crossline",
)


def describe_file(file: TraceFile, progress: Callable[[int, int], None]) -> tuple[dict[str, str], list[str]]:
    """Facts by name, and warnings."""
    form = file.format
    facts = {
        "Format": "; ".join(dict.fromkeys(_layout(part) for part in file.parts)),
        **_files(file),
        "Traces": f"{file.count:,}",
        "Samples": f"{file.samples} at {file.dt * 1000:g} ms ({file.samples * file.dt:g} s)",
    }
    counts, limits, sorted_by = _survey(file, progress)
    suspect = list(form.suspect)
    try:
        index = build_index(file)
        facts |= _geometry(index, sorted_by)
        suspect += checks.of_the_geometry(index.extent, index.sorting)
        found = _screening(file, index, progress)
        facts |= {"Noise": "; ".join(found["noise"])} if found["noise"] else {}
        suspect += faults.in_words(found)
    except GpuimeError as error:
        suspect.append(str(error))
    for name, label, unit in (("offsets", "Offsets", " m"), ("delay", "Delay", " s"), ("amplitude", "Amplitudes", "")):
        if name in limits and (name != "delay" or any(limits[name])):
            facts[label] = "{:.6g} to {:.6g}".format(*limits[name]) + unit
    facts["Header words"] = ", ".join(
        "{} {:.10g}..{:.10g}".format(name, *limits[name])
        for name in _RANGES[: None if file.describe.has_grid else -2]
        if any(limits[name])
    )
    return facts, suspect + [f"{what}: {count:,}." for what, count in counts.items() if count]


def _layout(part: Part) -> str:
    form = part.format
    order = "big-endian" if form.order == ">" else "little-endian"
    revision = f" revision {form.revision}" * (form.container == "SEG-Y")
    return f"{form.container}{revision}, {order}, {formats.name(form.code)}" + ", gzipped" * (part.stored != part.path)


def _files(file: TraceFile) -> dict[str, str]:
    ends = " to ".join(dict.fromkeys(path.name for path in (file.paths[0], file.paths[-1])))
    return {"Files": f"{len(file.parts):,}: {ends}"} if file.is_folder else {}


def _screening(file: TraceFile, index: Index, progress: Callable[[int, int], None]) -> dict[str, Any]:
    """As a run would record it."""
    backend, outcome = _backend_for(file), Outcome()
    sampler = prepared(file, index, Settings(), backend)
    pipeline, screening = sampler.pipeline, sampler.preparation.screening if sampler.preparation else None
    size = max(1, SAMPLE_BYTES // pipeline.gather_bytes)
    for first in range(0, len(index), size):
        packed = pipeline.pack(np.arange(first, min(first + size, len(index))), backend)
        outcome.add(Outcome(packed.counts[-1], **packed.found(packed.screened.faults)))
        progress(outcome.gathers, len(index))
    return faults.as_a_record(index, screening, outcome)


def _backend_for(file: TraceFile) -> Backend:
    """Numba takes longer to load than NumPy to read a small file."""
    return backends.select("numpy") if file.count * file.samples < 1e7 else backends.host()


def _survey(
    file: TraceFile, progress: Callable[[int, int], None]
) -> tuple[Counter[str], dict[str, tuple[float, float]], str]:
    counts: Counter[str] = Counter()
    changes: Counter[str] = Counter()
    limits: dict[str, tuple[float, float]] = {}
    backend = _backend_for(file)
    for block in file.blocks():
        samples, table, records = file.read(block, backend)
        words, finite = file.describe.words(records), np.isfinite(samples).all(axis=1)
        counts["Dead or auxiliary traces, which pass through"] += int((~table["live"]).sum())
        counts["Traces that are all zero"] += int((table["live"] & ~samples.any(axis=1)).sum())
        counts["Traces with NaN or infinite samples, which pass through"] += int((~finite).sum())
        counts["Traces whose header states another sample count"] += int(
            ((words["ns"] != file.samples) & (words["ns"] > 0)).sum()
        )
        columns = {name: words[name] for name in _RANGES} | {
            name: table[name][table["live"]] for name in ("offsets", "delay")
        }
        for name, values in (columns | {"amplitude": samples[finite]}).items():
            if values.size:
                least, most = limits.get(name, (np.inf, -np.inf))
                limits[name] = min(least, float(values.min())), max(most, float(values.max()))
        for name, values in (
            ("shot", table["source_xy"]),
            ("shot ", words["fldr"][:, None]),
            ("offset", table["offsets"][:, None]),
        ):
            changes[name] += int(np.diff(values.astype(float), axis=0).any(axis=1).sum())
        progress(int(block[-1]) + 1, file.count)
    slowest = min((count, name) for name, count in (changes | Counter({"": file.count // 2 + 1})).items() if count)[1]
    return counts, limits, slowest.strip()


def _geometry(index: Index, sorted_by: str) -> dict[str, str]:
    if index.sorting == "stacked":
        return {"Sorting": "stacked, or one offset a CMP: traces are processed in file order"}
    keys, folds = index.keys, index.folds
    names = ("inline", "crossline") if index.extent.has_grid else ("cdp",)
    spans = ", ".join(f"{name.replace('cdp', 'CDP')} {keys[name].min()} to {keys[name].max()}" for name in names)
    lines = len(np.unique(index.places[:, 0]))
    kind = "3D" if index.extent.is_3d else "2D" if lines == 1 else f"{lines} lines, whose CDP numbers restart"
    other = f"by {sorted_by}" if sorted_by else "not by CMP"
    return {
        "Gathers": f"{len(index):,} ({kind}; {spans})",
        "Fold": f"{folds.min()} to {folds.max()}, typically {index.extent.typical_fold}",
        "Sorting": "by CMP" if index.sorting == "by CMP" else f"{other}: gathers are read through an index",
    }
