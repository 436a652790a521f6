"""gpuime compare"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from itertools import product
from pathlib import Path
from typing import Any

from gpuime.apply.options import Running, RunOptions
from gpuime.cli import COMMANDS
from gpuime.cli.parsing import Section, parse
from gpuime.cli.run import NAMED, SHARED, assemble, names_in
from gpuime.cli.terminal import Terminal, say
from gpuime.core.errors import GpuimeError, require
from gpuime.core.options import Options, option, several
from gpuime.core.settings import Settings
from gpuime.fit.methods import METHODS
from gpuime.fit.methods.base import Method
from gpuime.fit.request import Request
from gpuime.recipe.recipe import Recipe
from gpuime.tasks.compare import Entry, compare


@dataclass(frozen=True, kw_only=True)
class Comparing(Options):
    methods: Any = option(
        None, "Such as iss,feedback. srme:iss is a chain, mwd+wedecon a joint. Default, if nothing else is named: all."
    )
    recipes: Any = option(None, "Recipes or run records to apply as they are, separated by commas.", many=True)
    outputs: Any = option(None, "The results of other programs, trace for trace, separated by commas.", many=True)
    vary: Any = option(
        None,
        "An option and its values, such as match-window=0.1,0.2,0.4. Separate values that hold commas by /. Repeat it "
        "for every combination.",
        many=True,
    )
    out: Any = option("comparison", "The folder for the report and each method's output.")
    primaries: Any = option(None, "The true primaries, for synthetic data: adds attenuation and damage.")


def _parsed(words: list[str]) -> tuple[Path, Comparing, RunOptions, dict[str, Method | GpuimeError]]:
    """The input, what is to be compared, the shared options, and each method with its own."""
    about = f"{COMMANDS['compare']} Methods take their options as in gpuime run: --gap for all, --iss-gap for one."
    sections = [Section("Comparison", Comparing), *SHARED[:2]]
    sections.append(Section("Running", Running, only=("select", "backend", "memory", "overwrite")))
    sections += [Section(name, kind, prefix=name, optional=True) for name, kind in NAMED.items()]
    (path,), (wanted, settings, hints, running, *built) = parse(
        words, "compare", about, {"IN": "A SEG-Y or SU file."}, sections
    )
    return Path(path), wanted, (settings, hints, running), dict(zip(NAMED, built, strict=True))


def _chain(text: str, by_name: Mapping[str, Method | GpuimeError]) -> list[Method]:
    """Such as srme:iss."""
    parts = [by_name[name] for name in names_in(text.replace(":", ","))]
    for part in parts:
        if isinstance(part, GpuimeError):
            raise part
    return assemble(text.replace(":", ","), [part for part in parts if isinstance(part, Method)])


def _paths(values: Any) -> list[Path]:
    """A name that holds a comma is taken whole if there is such a file."""
    return [Path(name) for value in several(values) for name in ([value] if Path(value).exists() else value.split(","))]


def _values(text: str) -> list[tuple[str, str]]:
    """The option and each of its values, of one --vary."""
    name, _, values = text.lstrip("-").partition("=")
    each = [value.strip() for value in values.split("/" if "/" in values and "," in values.split("/")[0] else ",")]
    require(name and all(each), f"--vary is {text!r}. Give an option and its values, such as match-window=0.1,0.2.")
    return [(name.replace("_", "-"), value) for value in dict.fromkeys(each)]


def _takes(chain: str, name: str) -> bool:
    """Whether an option, as its flag has it, reaches any method of a chain."""
    own = [(method, spec.name) for method in names_in(chain.replace(":", ",")) for spec in fields(NAMED[method])]
    known = [spec.name for spec in fields(Settings)] + [each for pair in own for each in (pair[1], "_".join(pair))]
    return name.replace("-", "_") in known


def _variants(words: list[str], label: str, chain: str, varied: list[list[tuple[str, str]]]) -> dict[str, Request]:
    """A request for each combination of the values that reach the chain, by the name of its row."""
    requests = {}
    for values in filter(None, product(*(each for each in varied if _takes(chain, each[0][0])))):
        settings = [f"{name}={value}" for name, value in values]
        _, _, options, by_name = _parsed([*words, *(f"--{each}" for each in settings)])
        requests[" ".join([label, *settings])] = Request(_chain(chain, by_name), options[0])
    return requests


def command(words: list[str]) -> None:
    path, wanted, options, by_name = _parsed(words)
    recipes, outputs, varied = _paths(wanted.recipes), _paths(wanted.outputs), list(map(_values, several(wanted.vary)))
    require(wanted.methods or recipes or not varied, "--vary needs something to vary. Give --methods or --recipes.")
    entries, chains = list[tuple[str, Entry]](), list[str]()
    for chain in map(str.strip, wanted.methods.split(",") if wanted.methods else () if recipes or outputs else METHODS):
        names_in(chain.replace(":", ","))  # a misspelt method stops the comparison, and a wrong option only its row
        try:
            entry = Entry(_chain(chain, by_name))
        except GpuimeError as error:
            entry = Entry(problem=error)
        entries.append((chain, replace(entry, variants=_variants(words, chain, chain, varied))))
        chains.append(chain)
    for recipe in recipes:
        chains.append(":".join(stage.method for stage in Recipe.read(recipe).stages) or "auto")
        variants = _variants(words, recipe.stem, chains[-1], varied) if varied else {}
        entries.append((recipe.stem, Entry(recipe=recipe, variants=variants)))
    entries += [(output.name, Entry(output=output)) for output in outputs]
    for (name, _), *_ in varied:
        require(any(_takes(chain, name) for chain in chains), f"--vary names {name}, which no method here takes.")

    names, named = [name for name, _ in entries], dict[str, Entry]()
    for number, (name, entry) in enumerate(entries):
        suffix = f" {names[:number].count(name) + 1}" * (name in named)
        named[name + suffix] = replace(entry, variants={own + suffix: each for own, each in entry.variants.items()})
    folder, primaries = Path(wanted.out), Path(wanted.primaries) if wanted.primaries else None
    with Terminal(command=["compare", *words]) as terminal:
        rows = compare(path, named, folder, primaries, options, terminal)
    require(not all(row.problem for row in rows), f"No method could run. {folder / 'index.html'} lists the reasons.")
    say(f"Open {folder / 'index.html'}")
