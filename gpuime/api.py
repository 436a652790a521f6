"""The Python interface. Seconds, metres, m/s and Hz everywhere.

`options` are the command line's, with underscores: `velocity`, `nmo_applied`, `source`, `wavelet`, `supergather`
and so on. docs/python.md lists them.
"""

import difflib
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast, overload

from gpuime.apply.observer import Observer
from gpuime.apply.options import Running
from gpuime.apply.sources import InMemory
from gpuime.core.errors import GpuimeError, require
from gpuime.core.gathers import Gathers
from gpuime.core.labelled import as_gathers, is_labelled
from gpuime.core.options import Options
from gpuime.core.printable import printable
from gpuime.core.settings import MOVEOUT, Matching, Settings
from gpuime.fit.methods.auto import Auto
from gpuime.fit.methods.base import Method
from gpuime.fit.methods.decon import Decon
from gpuime.fit.methods.feedback import Feedback
from gpuime.fit.methods.interbed import Interbed
from gpuime.fit.methods.iss import Iss
from gpuime.fit.methods.joint import Given, Joint
from gpuime.fit.methods.marchenko import Marchenko
from gpuime.fit.methods.moveout import Pef, Radon
from gpuime.fit.methods.mwd import Mwd
from gpuime.fit.methods.srme import Srme
from gpuime.fit.methods.updown import Updown
from gpuime.fit.methods.wedecon import Wedecon
from gpuime.fit.request import Request
from gpuime.fit.transmission import Transmission
from gpuime.io.traces import whole
from gpuime.io.traces.hints import Hints
from gpuime.recipe.recipe import Recipe
from gpuime.tasks.fitting import FITTING, fit_file
from gpuime.tasks.in_memory import Result, fit_gathers, separate
from gpuime.tasks.orders import Applying, chain_of, to_apply, to_fit
from gpuime.tasks.repeating import with_its_command
from gpuime.tasks.run import apply_file, run_file
from gpuime.tasks.tie import tie_wells
from gpuime.tasks.transmission import Corrected, correct_gathers
from gpuime.tasks.view import Serving, serve

if TYPE_CHECKING:
    from gpuime.tasks.view.server import Viewer

__all__ = [
    "Auto",
    "Decon",
    "Feedback",
    "Gathers",
    "GpuimeError",
    "Interbed",
    "Iss",
    "Joint",
    "Marchenko",
    "Mwd",
    "Pef",
    "Radon",
    "Recipe",
    "Result",
    "Srme",
    "Updown",
    "Wedecon",
    "apply",
    "demultiple",
    "fit",
    "predict",
    "read",
    "run",
    "subtract",
    "tie",
    "transmission",
    "view",
    "write",
]

PathLike = str | os.PathLike[str]
Methods = Method | Sequence[Method]


def _sorted_into(options: dict[str, Any], *kinds: type[Options]) -> list[Any]:
    names = [[spec.name for spec in fields(kind)] for kind in kinds]
    known = [name for group in names for name in group]
    for name in options.keys() - set(known):
        close = difflib.get_close_matches(name, known, 1)
        raise TypeError(
            f"There is no option {name!r}. " + (f"Did you mean {close[0]!r}?" if close else f"Use {known}.")
        )
    return [kind(**{n: options[n] for n in group if n in options}) for kind, group in zip(kinds, names, strict=True)]


def read(path: PathLike, *, select: str | None = None, **options: Any) -> Gathers:
    """Read a SEG-Y or SU file, or a folder of them, into memory.

    Args:
        path: The file or folder.
        select: Only these traces, as `--select` names them: "cdp=10:30:10", or "shot=5".
        options: For wrong or unusual headers: `dt` (s), `samples`, `sample_format`, `feet`, `headers` and the rest.

    Returns:
        The traces in file order, as (traces, samples). `Gathers.cube` sorts them into a cube.
    """
    (hints,) = _sorted_into(options, Hints)
    return whole.read(path, hints, Running(select=select).select)


def write(path: PathLike, gathers: Gathers, *, overwrite: bool = False) -> None:
    """Write traces to a file.

    Args:
        path: The file. Traces that came from a file keep its container and every header byte. Others get new headers,
            in SU if the name ends in .su and otherwise in SEG-Y.
        gathers: The traces, of any shape.
        overwrite: Whether a file of that name may be replaced.
    """
    gathers = as_gathers(gathers)
    require(isinstance(gathers, Gathers), "write takes a path and Gathers, such as result.primaries.")
    whole.write(path, gathers, overwrite)


def predict(gathers: Gathers, method: Method, *, backend: str = "auto", **options: Any) -> Gathers:
    """Predict the multiples, and leave the matching to `subtract`.

    Args:
        gathers: The traces, as `Gathers` or as an xarray.
        method: One method, such as `Srme()`.
        backend: "cuda", "numba" or "numpy"; "auto" takes the fastest that works.
        options: Those of the command line, such as `velocity` (m/s, or picks).

    Returns:
        The model, in the shape of the input and with the sign of the multiples. Its scale is arbitrary.
    """
    (settings,) = _sorted_into(options, Settings)
    return separate(
        gathers, to_fit(Request(chain_of(method), settings, predict_only=True)), backend, predict_only=True
    ).multiples


def demultiple(gathers: Gathers, method: Methods, *, backend: str = "auto", **options: Any) -> Result:
    """Predict the multiples and subtract them: `fit` and `apply` in one step.

    Args:
        gathers: The traces, as `Gathers` or as an xarray.
        method: A method such as `Auto()`, or a list of methods to run one after another.
        backend: "cuda", "numba" or "numpy"; "auto" takes the fastest that works.
        options: Those of the command line, such as `velocity` (m/s, or picks).

    Returns:
        The primaries and the multiples, in the shape and the units of the input, and the run record.
    """
    (settings,) = _sorted_into(options, Settings)
    request = Request(chain_of(method), settings)
    return separate(gathers, with_its_command(to_fit(request), request), backend)


def fit(
    data: Gathers | PathLike, method: Methods, /, *, start_from: Recipe | PathLike | None = None, **options: Any
) -> Recipe:
    """Make every survey-wide estimate and choice, as `gpuime fit` does.

    Args:
        data: `Gathers`, an xarray, or the path of a file. Only a sample of it is read.
        method: A method such as `Auto()`, or a list of methods to run one after another.
        start_from: A recipe that is kept, but for what the options touch.
        options: Those of the command line, such as `velocity` (m/s, or picks) and `backend`.

    Returns:
        The recipe. `Recipe.write` saves it.
    """
    data = as_gathers(data)
    old = start_from if isinstance(start_from, Recipe | None) else Recipe.read(start_from)
    if isinstance(data, Gathers):
        backend = options.pop("backend", "auto")
        return fit_gathers(data, to_fit(Request(chain_of(method), *_sorted_into(options, Settings)), old=old), backend)
    require(isinstance(data, str | os.PathLike), "fit takes Gathers or the path of a file, and then the method.")
    running = Running(**{name: options.pop(name) for name in FITTING if name in options})
    settings, hints = _sorted_into(options, Settings, Hints)
    decided = fit_file(Path(data), None, Request(chain_of(method), settings), old, hints, running, Observer())
    for doubt in decided.findings["warnings"]:
        warnings.warn(printable(doubt), stacklevel=2)
    return decided.recipe


@overload
def apply(recipe: Recipe | PathLike, data: Gathers, /, **options: Any) -> Result: ...
@overload
def apply(recipe: Recipe | PathLike, data: PathLike, target: PathLike, /, **options: Any) -> dict[str, Any]: ...
def apply(
    recipe: Recipe | PathLike, data: Gathers | PathLike, target: PathLike | None = None, /, **options: Any
) -> Any:
    """Carry out a recipe, or that of a file or a run record. It makes no survey-wide estimate, and no choice.

    Args:
        recipe: A `Recipe`, or the path of one or of a run record.
        data: `Gathers`, an xarray, or the path of a file. It must have the recipe's sample interval.
        target: For a file, the path of the output. The file is streamed, as by `gpuime apply`.
        options: Those of the command line, such as `backend` and `overwrite`.

    Returns:
        A `Result` for traces in memory, and the run record for a file.
    """
    require(isinstance(recipe, Recipe | str | os.PathLike), "apply takes a recipe first, and then the traces.")
    if not (isinstance(data, Gathers) or is_labelled(data)):
        require(
            isinstance(data, str | os.PathLike) and target,
            "apply takes Gathers, or the paths of an input and an output.",
        )
        assert target
        named = recipe if isinstance(recipe, Recipe) else Path(recipe)
        return apply_file(named, Path(data), Path(target), *_sorted_into(options, Applying, Hints, Running), Observer())  # type: ignore[call-arg]
    require(target is None, "apply returns the result for Gathers, so give no output. gpuime.write saves it.")
    backend, predict_only = options.pop("backend", "auto"), options.pop("predict_only", False)
    order = to_apply(recipe if isinstance(recipe, Recipe) else Recipe.read(recipe), *_sorted_into(options, Applying))
    return separate(cast(Gathers, data), order, backend, predict_only)


def subtract(gathers: Gathers, *models: Any, backend: str = "auto", **options: Any) -> Result:
    """Match one or more models of the multiples to the data together, and subtract them.

    Args:
        gathers: The traces, as `Gathers` or as an xarray.
        models: Each is `Gathers`, an xarray or an array, of the same shape and on any scale.
        backend: "cuda", "numba" or "numpy"; "auto" takes the fastest that works.
        options: Those of the subtraction, such as `match_window` (s) and `match_traces`.

    Returns:
        The primaries and the multiples, in the shape and the units of the input, and the run record.
    """
    _sorted_into(options, Matching)
    InMemory.of(gathers)
    flat = [as_gathers(part) for model in models for part in (model if isinstance(model, list | tuple) else [model])]
    require(flat, "Give at least one model of the multiples.")
    sources = [InMemory.of(each if isinstance(each, Gathers) else as_gathers(gathers).with_data(each)) for each in flat]
    return separate(gathers, to_fit(Request([Given()], Settings(**options)), sources), backend)


def tie(gathers: Gathers, **options: Any) -> list[dict[str, Any]]:
    """Tie well logs to the traces.

    Args:
        gathers: A stack or CMP gathers around the wells.
        options: `well`, a LAS log or a list of them; `well_at`, such as "cdp=31"; and `checkshots`, if there are any.

    Returns:
        For each well, what a run record has under "wells". Times are in seconds, and depths in metres.
    """
    (settings,) = _sorted_into(options, Settings)
    entries, doubts = tie_wells(InMemory.of(gathers), settings, Observer())
    for doubt in doubts:
        warnings.warn(printable(doubt), stacklevel=2)
    return entries


def transmission(gathers: Gathers, **options: Any) -> Corrected:
    """Measure transmission losses from the internal multiples, and correct the primaries for them.

    Args:
        gathers: CMP gathers that still hold their internal multiples.
        options: `times` of the reflectors (s), `absorbing`, `domain` and `form`; and those of any method.

    Returns:
        An object with the `corrected` traces, the `reflectors` that were measured, and their `frequencies` (Hz).
    """
    return correct_gathers(as_gathers(gathers), *_sorted_into(options, Transmission, Settings))


def run(path: PathLike, target: PathLike, method: Methods, /, **options: Any) -> dict[str, Any]:
    """Stream a file of any size through a method, as `gpuime run` does.

    Args:
        path: A SEG-Y or SU file, or a folder of them.
        target: The output, which keeps the input's format and headers.
        method: A method such as `Auto()`, or a list of methods to run one after another.
        options: Those of the command line, such as `velocity`, `select` and `qc`.

    Returns:
        The run record, which is also written beside the output.
    """
    settings, hints, running = _sorted_into(options, Settings, Hints, Running)
    return run_file(Path(path), [], Path(target), chain_of(method), (settings, hints, running), Observer())


def view(before: PathLike | Gathers, after: Any = None, *more: PathLike | Gathers, **options: Any) -> "Viewer":
    """Start the viewer of `gpuime view`.

    Args:
        before: The input, as `Gathers` or as the path of a file.
        after: The same traces after processing, if any.
        more: Further versions of them.
        options: `velocity`, `velocity_headers`, `nmo_applied`, `select`, `port`, and those of `read`.

    Returns:
        The viewer. It shows itself in a notebook, and has a `url` and a method `close`.
    """
    moveout = {name: options.pop(name) for name in MOVEOUT if name in options}
    select = Running(select=options.pop("select", None)).select
    hints, serving = _sorted_into(options, Hints, Serving)
    given = [each for each in (before, after, *more) if each is not None]
    return serve(given, select, Settings(**moveout), hints, serving, _Warner())


class _Warner(Observer):
    def found(self, findings: Mapping[str, Any]) -> None:
        for doubt in findings.get("warnings", ()):
            warnings.warn(printable(doubt), stacklevel=4)
