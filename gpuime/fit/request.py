"""What the user has asked a fit for, as a run record and a recipe keep it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gpuime.apply.building import labels
from gpuime.core.errors import require
from gpuime.core.options import Options, describe, given
from gpuime.core.settings import Settings
from gpuime.fit.methods.auto import Auto
from gpuime.fit.methods.base import Method
from gpuime.fit.preparation import in_words
from gpuime.io import inputs

IN_MEMORY = "(in memory)"  # stands in a recipe for a table that was given as an object


@dataclass(frozen=True)
class Request:
    """The methods and the settings as they were given, with their files still unread."""

    methods: Sequence[Method]
    settings: Settings
    predict_only: bool = False

    def __post_init__(self) -> None:
        require(len(self.methods) == 1 or not self.predict_only, "--predict-only takes one method, not a chain.")
        if any(isinstance(part, Auto) for part in self.parts):
            require(self.automatic and len(self.methods) == 1, "auto chooses the whole chain, so give it alone.")
            require(not self.predict_only, "auto judges what is subtracted, so drop --predict-only, or name a method.")
            robust = self.settings.subtraction == "robust"
            require(robust, "auto goes by the verdicts, which least squares ignores. Drop --subtraction.")
            require(not self.settings.force, "auto applies only what passes its check. Drop --force, or name a method.")

    @property
    def parts(self) -> list[Method]:
        """Every method, also within a joint."""
        return [part for method in self.methods for part in method._parts]

    @property
    def automatic(self) -> bool:
        """Whether the methods are to be chosen."""
        return isinstance(self.methods[0], Auto)

    @cached_property
    def loaded(self) -> "Request":
        """The same request, with the tables that its options name read from their files."""
        return Request([inputs.load(method) for method in self.methods], inputs.load(self.settings), self.predict_only)

    def paths(self, written: bool = False) -> list[Path]:
        """The files that its options read, or write."""
        return [path for options in (*self.methods, self.settings) for path in inputs.paths(options, written)]

    @property
    def parameters(self) -> dict[str, Any]:
        """The `parameters` of the run record."""
        return parameters_of(self.loaded.methods, self.loaded.settings)

    def _by_prefix(self) -> list[tuple[str, Options]]:
        return [("", self.settings), *((f"{part.name} ", part) for part in self.parts)]

    @property
    def options(self) -> dict[str, Any]:
        """Those that were given, as a recipe keeps them. A method's own are prefixed, as in "iss gap"."""
        kept: dict[str, Any] = {}
        for prefix, options in self._by_prefix():
            files = {spec.name for spec in fields(options) if spec.metadata.get("file")}
            kept |= {prefix + name: as_plain(value, name in files) for name, value in given(options).items()}
        return kept

    @property
    def digests(self) -> dict[str, str]:
        """A digest of the content of each table that the options name."""
        found: dict[str, str] = {}
        for (prefix, options), (_, loaded) in zip(self._by_prefix(), self.loaded._by_prefix(), strict=True):
            tables = [
                spec.name for spec in fields(options) if spec.metadata.get("file") not in ("", None, "traces", "output")
            ]
            found |= {prefix + name: str(describe(getattr(loaded, name))) for name in tables if name in given(options)}
        return found


def parameters_of(methods: Sequence[Method], settings: Settings) -> dict[str, Any]:
    """The `parameters` of the run record, from methods and settings whose tables are read."""
    names = [method.label for method in methods]
    own = {label: describe(method) for label, method in zip(labels(names), methods, strict=True)}
    return {"method": ",".join(names)} | own | describe(settings)


def as_plain(value: Any, is_file: bool = False) -> Any:
    """The value of an option as TOML can hold it. A path is made absolute."""
    if isinstance(value, os.PathLike) or (is_file and isinstance(value, str) and os.path.exists(value)):
        return os.path.abspath(value)
    if isinstance(value, Mapping):
        return in_words(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [as_plain(item, is_file) for item in value]
    return "none" if value is None else value if isinstance(value, str | int | float) else IN_MEMORY
