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
from typing import TYPE_CHECKING, Any, overload

from gpuime.apply.observer import Observer
from gpuime.apply.options import Running
from gpuime.apply.sources import InMemory
from gpuime.core.errors import GpuimeError, require
from gpuime.core.gathers import Gathers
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


def read(path: PathLike, **options: Any) -> Gathers:
    """A whole SEG-Y or SU file, in file order.

    For wrong or unusual headers: `dt`, `samples`, `sample_format`, `feet`, `headers`, `skip_partial_trace`.
    """
    return whole.read(path, *_sorted_into(options, Hints))


def write(path: PathLike, gathers: Gathers, *, overwrite: bool = False) -> None:
    """Traces that came from a file keep its container and every header byte. Others get new headers."""
    require(isinstance(gathers, Gathers), "write takes a path and Gathers, such as result.primaries.")
    whole.write(path, gathers, overwrite)


def predict(gathers: Gathers, method: Method, *, backend: str = "auto", **options: Any) -> Gathers:
    """A model of the multiples, to be matched by `subtract`."""
    (settings,) = _sorted_into(options, Settings)
    return separate(
        gathers, to_fit(Request(chain_of(method), settings, predict_only=True)), backend, predict_only=True
    ).multiples


def demultiple(gathers: Gathers, method: Methods, *, backend: str = "auto", **options: Any) -> Result:
    """Predict the multiples and subtract them. A list of methods runs one after another."""
    (settings,) = _sorted_into(options, Settings)
    request = Request(chain_of(method), settings)
    return separate(gathers, with_its_command(to_fit(request), request), backend)


def fit(
    data: Gathers | PathLike, method: Methods, /, *, start_from: Recipe | PathLike | None = None, **options: Any
) -> Recipe:
    """Make every survey-wide estimate and choice, on `Gathers` or on a file, as `gpuime fit` does.

    With `start_from`, that recipe is kept but for what the options touch. `Recipe.write` saves the result.
    """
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

    `Gathers` give a `Result`. A file is streamed to `target`, as `gpuime apply` does, and gives the run record.
    """
    require(isinstance(recipe, Recipe | str | os.PathLike), "apply takes a recipe first, and then the traces.")
    if not isinstance(data, Gathers):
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
    return separate(data, order, backend, predict_only)


def subtract(gathers: Gathers, *models: Any, backend: str = "auto", **options: Any) -> Result:
    """Match one or more models, as Gathers or arrays, to the data together, and subtract them."""
    _sorted_into(options, Matching)
    InMemory.of(gathers)
    flat = [part for model in models for part in (model if isinstance(model, list | tuple) else [model])]
    require(flat, "Give at least one model of the multiples.")
    sources = [InMemory.of(model if isinstance(model, Gathers) else gathers.with_data(model)) for model in flat]
    return separate(gathers, to_fit(Request([Given()], Settings(**options)), sources), backend)


def tie(gathers: Gathers, **options: Any) -> list[dict[str, Any]]:
    """Tie each `well` to the traces at its `well_at`. Returns what a run record has under "wells"."""
    (settings,) = _sorted_into(options, Settings)
    entries, doubts = tie_wells(InMemory.of(gathers), settings, Observer())
    for doubt in doubts:
        warnings.warn(printable(doubt), stacklevel=2)
    return entries


def transmission(gathers: Gathers, **options: Any) -> Corrected:
    """Measure transmission losses from the internal multiples, and correct the primaries for them.

    Its own options are `times`, `absorbing`, `domain` and `form`. The result has `corrected`, `reflectors` and
    `frequencies`.
    """
    return correct_gathers(gathers, *_sorted_into(options, Transmission, Settings))


def run(path: PathLike, target: PathLike, method: Methods, /, **options: Any) -> dict[str, Any]:
    """Stream a file through a method, as `gpuime run` does. Returns the run record."""
    settings, hints, running = _sorted_into(options, Settings, Hints, Running)
    return run_file(Path(path), [], Path(target), chain_of(method), (settings, hints, running), Observer())


def view(before: PathLike | Gathers, after: PathLike | Gathers | None = None, **options: Any) -> "Viewer":
    """Start the viewer of `gpuime view`. The result shows itself in a notebook, and has `url` and `close()`.

    It takes `velocity`, `velocity_headers`, `nmo_applied`, `select`, `port`, and the options of `read`.
    """
    moveout = {name: options.pop(name) for name in MOVEOUT if name in options}
    select = Running(select=options.pop("select", None)).select
    hints, serving = _sorted_into(options, Hints, Serving)
    given = [before] if after is None else [before, after]
    return serve(given, select, Settings(**moveout), hints, serving, _Warner())


class _Warner(Observer):
    def found(self, findings: Mapping[str, Any]) -> None:
        for doubt in findings.get("warnings", ()):
            warnings.warn(printable(doubt), stacklevel=4)
