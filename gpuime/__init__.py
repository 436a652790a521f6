"""Predict seismic multiples, internal ones above all, and subtract them from prestack data.

The names below are the whole public interface. They load on first use, which keeps `gpuime --help` quick.
"""

from importlib import import_module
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
    "Result",
    "Srme",
    "Updown",
    "Wedecon",
    "__version__",
    "demultiple",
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


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'gpuime' has no attribute {name!r}")
    return import_module("gpuime.ops") if name == "ops" else getattr(import_module("gpuime.api"), name)


def __dir__() -> list[str]:
    return list(__all__)
