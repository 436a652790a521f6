"""What a constant is worth: python -m bench.constants subtraction.weights FLOOR [VALUE ...] [--seeds 0:6]

It runs the random surveys of `bench.surveys` with the constant at each value, by default its own, half and twice that,
and gives the mean and the worst attenuation of each kind. A value is a Python expression. Each gets a process of its
own, in which the module is read with that value in place, so that whatever is derived from it follows.
"""

import argparse
import ast
import importlib
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType
from typing import Any


class Altered:
    """An import hook that gives one constant another value."""

    def __init__(self, module: str, name: str, value: str) -> None:
        self.module, self.name, self.value = module, name, value

    def find_spec(self, module: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if module != self.module or not (spec := PathFinder.find_spec(module, path)):
            return None
        name, assignment = self.name, ast.parse(f"{self.name} = {self.value}").body

        class Loader(SourceFileLoader):
            def get_code(self, module: str) -> CodeType:
                tree = ast.parse(self.get_data(self.path))
                stored = ([each.id for each in ast.walk(line) if _is_assigned(each)] for line in tree.body)
                after = next(number for number, names in enumerate(stored, 1) if name in names)
                tree.body[after:after] = assignment
                return compile(tree, self.path, "exec")

        spec.loader = Loader(module, str(spec.origin))
        return spec


def _is_assigned(node: ast.AST) -> bool:
    return isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)


def attenuations(hook: Altered, seeds: range) -> dict[str, list[float]]:
    """In a fresh process, by the methods that `auto` mostly takes."""
    sys.meta_path.insert(0, hook)
    import gpuime
    from bench.surveys import KINDS, drawn

    methods = {kind: [gpuime.Srme(), gpuime.Marchenko()] if kind == "sea" else gpuime.Marchenko() for kind in KINDS}
    widths = {kind: 5 if kind == "land" else 1 for kind in KINDS}
    return {k: [drawn(k, seed).attenuation(methods[k], supergather=widths[k]) for seed in seeds] for k in KINDS}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("module")
    parser.add_argument("name")
    parser.add_argument("values", nargs="*")
    parser.add_argument("--seeds", default="0:6")
    given = parser.parse_args()
    module, seeds = f"gpuime.{given.module}", range(*map(int, given.seeds.split(":")))
    own = getattr(importlib.import_module(module), given.name)
    if not given.values and not isinstance(own, int | float):
        parser.error(f"{given.name} is {own!r}, so give the values to try")
    for value in given.values or map(repr, (type(own)(own / 2), own, 2 * own)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            found = pool.submit(attenuations, Altered(module, given.name, value), seeds).result()
        kinds = (f"{kind} {sum(each) / len(each):.2f}, at worst {min(each):.2f}" for kind, each in found.items())
        print(f"{given.name} = {value}: {'; '.join(kinds)}", flush=True)


if __name__ == "__main__":
    main()
