"""Predict seismic multiples, internal ones above all, and subtract them from prestack data.

The names below are the whole public interface. They load on first use, which keeps `gpuime --help` quick.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from gpuime.version import __version__

if TYPE_CHECKING:
    from gpuime import ops
    from gpuime.api import *  # noqa: F403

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
    "__version__",
    "apply",
    "demultiple",
    "fit",
    "ops",
    "predict",
    "read",
    "run",
    "subtract",
    "tie",
    "transmission",
    "view",
    "write",
]


_ALSO_PACKAGES = ("apply", "fit", "predict")


class _Interface(ModuleType):
    """Three names are both a function and a package. Importing the package must not hide the function."""

    def __setattr__(self, name: str, value: Any) -> None:
        if not (name in _ALSO_PACKAGES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Interface


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'gpuime' has no attribute {name!r}")
    found = import_module("gpuime.ops") if name == "ops" else getattr(import_module("gpuime.api"), name)
    if name in _ALSO_PACKAGES:  # so that a dotted path still leads into the package
        setattr(found, "__dict__", vars(import_module(f"gpuime.{name}")))  # noqa: B010
    return found


def __dir__() -> list[str]:
    return list(__all__)
