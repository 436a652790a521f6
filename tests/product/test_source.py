"""The physics explains itself, and a class's name means one thing."""

import ast
import importlib
import inspect
import pkgutil
from collections import Counter
from pathlib import Path

import gpuime


def defined_in(*packages):
    for package in packages:
        path = importlib.import_module(f"gpuime.{package}").__path__
        for each in pkgutil.walk_packages(path, f"gpuime.{package}."):
            members = vars(importlib.import_module(each.name)).items()
            yield from (v for name, v in members if name[0] != "_" and getattr(v, "__module__", "") == each.name)


def function_of(member):
    return getattr(member, "fget", None) or getattr(member, "func", None) or getattr(member, "__func__", member)


def test_every_public_name_has_a_docstring_or_overrides_one_that_has():
    bare = []
    for each in defined_in("predict", "fit", "subtraction", "conditioning"):
        if inspect.isfunction(each) or inspect.isclass(each):
            bare += [each.__name__] * (not each.__doc__ or each.__doc__.startswith(f"{each.__name__}("))
        for name, member in vars(each).items() if inspect.isclass(each) else ():
            if name[0] != "_" and inspect.isfunction(function_of(member)):
                known = (function_of(vars(base)[name]).__doc__ for base in each.__mro__ if name in vars(base))
                bare += [f"{each.__name__}.{name}"] * (not any(known))
    assert bare == []


def test_no_two_classes_of_the_physics_share_a_name():
    found = defined_in("predict", "fit", "subtraction", "conditioning", "recipe", "signal", "modelling", "core")
    names = Counter(each.__name__ for each in found if inspect.isclass(each))
    assert [name for name, count in names.items() if count > 1] == [] and names[gpuime.Gathers.__name__] == 1


def test_no_module_gives_a_constant_two_values():
    for path in Path(gpuime.__file__).parent.rglob("*.py"):
        targets = [line.targets[0] for line in ast.parse(path.read_text()).body if isinstance(line, ast.Assign)]
        names = [each.id for target in targets for each in ast.walk(target) if isinstance(each, ast.Name)]
        assert len(names) == len(set(names)), path
