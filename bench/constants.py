"""What each constant is worth: python -m bench.constants [PREFIX ...] [--cases 3] [--stale]

Each constant of the physics whose name begins so, as `subtraction.weights.FLOOR` does, is halved and doubled. A share,
between 0 and 1, has its odds halved and doubled. Some of the surveys of `bench.cases` that use it are run again with
that value, and its row of bench/constants.tsv gets the change of their attenuation in dB: the mean, and the worst.
It forks, and so needs Linux or macOS.
"""

import argparse
import ast
import csv
import importlib
import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, FrameType
from typing import Any

import numpy as np

ROOT, TABLE = Path(__file__).parent.parent / "gpuime", Path(__file__).with_suffix(".tsv")
PHYSICS = ("methods", "survey", "subtraction", "conditioning")
UNCHANGED = tuple(f"gpuime.{each}" for each in ("backends", "core", "modelling", "signal"))  # they import no physics
COLUMNS = ("constant", "value", "half: mean", "half: worst", "twice: mean", "twice: worst", "surveys")
PATIENCE = 120  # s for the runs with one value, after which it counts as one that fails


@cache
def constants() -> dict[str, str]:
    """Each name in capitals that a module of the physics gives a number, and the source of its value."""
    found = {}
    for path in sorted(path for package in PHYSICS for path in (ROOT / package).rglob("*.py")):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        for name, value in (pair for line in ast.parse(path.read_text()).body for pair in assignments(line)):
            if any(type(getattr(each, "value", None)) in (int, float) for each in ast.walk(value)):
                found[f"{module}.{name}"] = ast.unparse(value)
    return found


def assignments(line: ast.stmt) -> Iterator[tuple[str, ast.expr]]:
    """The names in capitals that a statement sets, with their values."""
    if isinstance(line, ast.Assign | ast.AnnAssign) and line.value:
        target = line.targets[0] if isinstance(line, ast.Assign) else line.target
        pairs = [(target, line.value)]
        if isinstance(target, ast.Tuple) and isinstance(line.value, ast.Tuple):
            pairs = list(zip(target.elts, line.value.elts, strict=True))
        yield from ((name.id, value) for name, value in pairs if isinstance(name, ast.Name) and name.id.isupper())


def recorded() -> dict[str, list[str]]:
    """The rows of the table."""
    with TABLE.open(newline="") as file:
        return {row[0]: row for row in list(csv.reader(file, delimiter="\t"))[1:]}


def _write(rows: dict[str, list[str]]) -> None:
    with TABLE.open("w", newline="") as file:
        table = [COLUMNS, *(rows[each] for each in constants() if each in rows)]
        csv.writer(file, delimiter="\t", lineterminator="\n").writerows(table)


def scaled(value: Any, factor: float) -> Any:
    """Counts stay whole, and shares stay under 1."""
    if isinstance(value, dict):
        return {name: scaled(each, factor) for name, each in value.items()}
    if isinstance(value, tuple):
        return tuple(scaled(each, factor) for each in value)
    if isinstance(value, range):
        return range(scaled(value.start, factor), scaled(value.stop - 1, factor) + 1)
    if isinstance(value, int):
        return int(np.ceil(value * factor))
    if isinstance(value, float) and 0 < value < 1:
        return value * factor / (1 - value + value * factor)
    return value * factor


class Altered:
    """An import hook that scales one constant where it is defined, so that whatever is derived from it follows."""

    def __init__(self, constant: str, factor: float) -> None:
        (self.module, self.name), self.factor = f"gpuime.{constant}".rsplit(".", 1), factor

    def find_spec(self, module: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if module != self.module or not (spec := PathFinder.find_spec(module, path)):
            return None
        name = self.name
        added = ast.parse(f"from bench.constants import scaled as _scaled; {name} = _scaled({name}, {self.factor})")

        class Loader(SourceFileLoader):
            def get_code(self, module: str) -> CodeType:
                tree = ast.parse(self.get_data(self.path))
                after = next(number for number, line in enumerate(tree.body, 1) if name in dict(assignments(line)))
                tree.body[after:after] = added.body
                return compile(tree, self.path, "exec")

        spec.loader = Loader(module, str(spec.origin))
        return spec


def _cases() -> dict[str, Any]:
    cases = importlib.import_module("bench.cases")
    return cases.quick() | cases.slow()


def baseline(case: str) -> tuple[float, set[str]]:
    """Its attenuation; and the modules that ran, with the globals that their functions name."""
    ran: dict[CodeType, dict[str, Any]] = {}

    def note(frame: FrameType, event: str, _: Any) -> None:
        ran[frame.f_code] = frame.f_globals

    run = _cases()[case]
    sys.settrace(note)
    try:
        attenuation = run()
    finally:
        sys.settrace(None)
    modules = {code: space.get("__name__", "").removeprefix("gpuime.") for code, space in ran.items()}
    return attenuation, {f"{module}.{name}" for code, module in modules.items() for name in ("", *code.co_names)}


@cache
def _named_in_functions() -> set[str]:
    """Each as module.NAME."""
    found = set()
    for path in ROOT.rglob("*.py"):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        functions = (each for each in ast.walk(ast.parse(path.read_text())) if isinstance(each, ast.FunctionDef))
        nodes = (node for function in functions for line in function.body for node in ast.walk(line))
        found |= {f"{module}.{node.id}" for node in nodes if isinstance(node, ast.Name) and node.id.isupper()}
    return found


def users(constant: str, used: dict[str, set[str]]) -> list[str]:
    """The cases that run a function which names it. If only an import does, those that run any of its module."""
    module, name = constant.rsplit(".", 1)
    value = getattr(importlib.import_module(f"gpuime.{module}"), name)
    places = {
        each
        for each in _named_in_functions()
        if each.endswith(f".{name}")
        and (each == constant or each not in constants())
        and getattr(sys.modules.get(f"gpuime.{each.rpartition('.')[0]}"), name, None) is value
    }
    return [case for case, names in used.items() if names & (places or {f"{module}."})]


def altered(job: tuple[str, float, list[str]]) -> list[float] | None:
    """In a process of its own, whose kernels are compiled already. None if a run fails or does not end."""
    constant, factor, chosen = job
    for name in list(sys.modules):
        if name.partition(".")[0] in ("gpuime", "bench") and not name.startswith((*UNCHANGED, "bench.constants")):
            del sys.modules[name]
    sys.meta_path.insert(0, Altered(constant, factor))
    signal.signal(signal.SIGALRM, lambda *_: sys.exit())
    signal.alarm(PATIENCE)
    try:
        return [_cases()[case]() for case in chosen]
    except (Exception, SystemExit):
        return None


def _chosen(constant: str, used: dict[str, set[str]], count: int) -> list[str]:
    """Those meant for its module. Else quick cases, spread over all that use it; or half as many slow ones."""
    found, cases = users(constant, used), importlib.import_module("bench.cases")
    meant = [case for prefix, own in cases.MEANT_FOR.items() if constant.startswith(prefix) for case in own]
    quick = [case for case in found if case in meant] or [case for case in found if case not in cases.slow()]
    found, count = (quick, count) if quick else (found, max(count // 2, 1))
    middles = {int((number + 0.5) * len(found) / count) for number in range(count)}
    return [found[each] for each in sorted(middles) if found]


def _cells(figures: list[float] | None, before: list[float]) -> list[str]:
    if figures is None or not before:
        return ["fails" if before else ""] * 2
    changes = np.subtract(figures, before)
    return [f"{round(each, 2) + 0.0:+.2f}" for each in (changes.mean(), changes.min())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prefixes", nargs="*")
    parser.add_argument("--cases", type=int, default=3, help="the most surveys for a constant")
    parser.add_argument("--stale", action="store_true", help="only those whose row is missing or has another value")
    given, values, rows = parser.parse_args(), constants(), recorded()
    wanted = [name for name in values if name.startswith(tuple(given.prefixes) or "")]
    wanted = [name for name in wanted if not given.stale or rows.get(name, [])[1:2] != [values[name]]]
    os.environ.update(NUMBA_NUM_THREADS="1")
    warnings.simplefilter("ignore")

    _write(rows)  # without those of constants that are gone
    if not wanted:
        return
    before, used = {}, {}
    for case in _cases():
        before[case], used[case] = baseline(case)
        print(f"{case}: {before[case]:.1f} dB", flush=True)
    chosen = {name: _chosen(name, used, given.cases) for name in wanted}
    with multiprocessing.get_context("fork").Pool(maxtasksperchild=1) as pool:
        results = pool.imap(altered, [(name, factor, chosen[name]) for name in wanted for factor in (0.5, 2.0)])
        for name in wanted:
            own = [before[case] for case in chosen[name]]
            cells = [*_cells(next(results), own), *_cells(next(results), own)]
            rows[name] = [name, values[name], *cells, " ".join(chosen[name])]
            print(*rows[name], sep="  ", flush=True)
            _write(rows)


if __name__ == "__main__":
    main()
