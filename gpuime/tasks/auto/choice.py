"""What `auto` has chosen, and the command that repeats it."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from gpuime.core.options import Options, flag, several
from gpuime.core.settings import Settings
from gpuime.methods.auto import Auto
from gpuime.methods.base import Method


@dataclass
class Choice:
    methods: list[Method]  # Auto itself, which changes nothing, if none was kept
    settings: Settings
    reasons: list[str] = field(default_factory=list)
    automatic: bool = True

    def record(self, files: Sequence[object] = ("IN", "OUT"), others: Sequence[Options] = ()) -> dict[str, Any]:
        """For the run record."""
        return {"auto": {"reasons": self.reasons, "command": self.command(files, others)}} if self.automatic else {}

    def command(self, files: Sequence[object], others: Sequence[Options]) -> str | None:
        if isinstance(self.methods[0], Auto):
            return None
        words = ["gpuime", "run", ",".join(method.label for method in self.methods), *map(str, files)]
        for options in (*(part for method in self.methods for part in method._parts), self.settings, *others):
            words += _flags(options)
        return shlex.join(words)


def _flags(options: Options) -> list[str]:
    """Of what is not the default. An array has no flag, so it gets a placeholder."""
    words = []
    for spec in fields(options):
        value = getattr(options, spec.name)
        if value is spec.default or (isinstance(value, str | int | float) and value == spec.default):
            continue
        for each in several(value) if spec.metadata["many"] else [value]:
            words += [flag(spec.name)] if each is True else [flag(spec.name), _word(each, spec.metadata["file"])]
    return words


def _word(value: Any, is_file: bool) -> str:
    if isinstance(value, dict):
        return ",".join(f"{key}={item}" for key, item in value.items())
    if isinstance(value, tuple | list | np.ndarray):
        return "FILE" if is_file else ",".join(map(str, value))
    return str(value)
