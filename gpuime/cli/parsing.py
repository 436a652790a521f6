"""Command lines and their help, made from the fields of option dataclasses."""

import inspect
import re
import typing
from collections.abc import Mapping, Sequence
from dataclasses import Field, dataclass, fields
from typing import Annotated, Any, Literal

import cyclopts

from gpuime.cli.help import EXAMPLES, GROUPS, VALUES
from gpuime.core.errors import GpuimeError, require
from gpuime.core.options import Options, alternatives, flag, several

_DASH = "\0"  # stands for a lone -, which would pass for a flag


@dataclass(frozen=True)
class Section:
    """Some options under one heading of the help."""

    title: str
    kind: type[Options]
    only: tuple[str, ...] = ()
    split: bool = False  # into the groups of `help.py`
    prefix: str = ""  # in a chain, --iss-gap reaches one method and --gap all that have a gap
    optional: bool = False  # left out of the help; and an error is returned, not raised

    @property
    def specs(self) -> list[Field[Any]]:
        return [s for s in fields(self.kind) if s.metadata["help"] and (not self.only or s.name in self.only)]

    def build(self, given: Mapping[str, Any]) -> Any:
        names = [spec.name for spec in self.specs]
        try:
            return self.kind(**{n: given[key] for n in names for key in (n, f"{self.prefix}_{n}") if key in given})
        except GpuimeError as error:
            if self.optional:
                return error
            raise


def parse(
    words: Sequence[str], name: str, about: str, positionals: Mapping[str, str], sections: Sequence[Section]
) -> tuple[list[Any], list[Any]]:
    """The positional words, and the options of each section. A positional NAME... or [NAME] takes what remains."""
    parameters = {}
    for word, text in positionals.items():
        many, key = word.endswith(("...", "]")), "_".join(("given", word.lower().strip(".[]")))
        annotation = Annotated[str, cyclopts.Parameter(name=word.strip(".[]"), help=text)]
        kind = inspect.Parameter.VAR_POSITIONAL if many else inspect.Parameter.POSITIONAL_ONLY
        parameters[key] = inspect.Parameter(key, kind, annotation=annotation)
    groups: dict[str, cyclopts.Group] = {}
    for section in sections:
        hints = typing.get_type_hints(section.kind)
        for spec in section.specs:
            title = GROUPS[spec.name] if section.split else section.title
            group = groups.setdefault(
                title, cyclopts.Group(title, sort_key=len(groups) + 10, show=not section.optional)
            )
            for key in (spec.name, *[f"{section.prefix}_{spec.name}"] * bool(section.prefix)):
                parameters.setdefault(key, _parameter(key, spec, alternatives(hints[spec.name])[0], group))

    def receiver(*positional: str, **given: Any) -> None:
        """Only its signature is used."""

    receiver.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
    receiver.__annotations__ = {key: parameter.annotation for key, parameter in parameters.items()}
    receiver.__doc__ = None
    usage = f"Usage: gpuime {name} {' '.join(positionals)} [OPTIONS]"
    command, _, chain = name.partition(" ")
    about += f"\n\nFor example: {EXAMPLES[command].format(chain or 'auto')}"
    app = cyclopts.App(name="gpuime", help=about, usage=usage, version_flags=[], help_format="plaintext")
    app.default(receiver)
    app["--help"].show = False
    if {"--help", "-h"} & set(words):
        app.help_print([])
        raise SystemExit(0)
    try:
        _, bound, _ = app.parse_args(_with_negatives_joined(words), exit_on_error=False, print_error=False)
    except cyclopts.CycloptsError as error:
        raise GpuimeError(f"{' '.join(str(error).split()).rstrip('.')}. See gpuime {name} --help.") from None
    values = [each for value in bound.kwargs.values() for each in several(value)]
    require(_DASH not in values, "Only IN and OUT can be -. Name a file for any option.")
    return [word.replace(_DASH, "-") for word in bound.args], [section.build(bound.kwargs) for section in sections]


def _with_negatives_joined(words: Sequence[str]) -> list[str]:
    """Alone, the value in `--moveout -0.1,0.5` would pass for a flag."""
    joined: list[str] = []
    for word in words:
        if re.match(r"-[\d.]", word) and joined and re.fullmatch(r"--[\w-]+", joined[-1]):
            joined[-1] += f"={word}"
        else:
            joined.append(_DASH if word == "-" else word)
    return joined


def _parameter(key: str, spec: Field[Any], hint: Any, group: cyclopts.Group) -> inspect.Parameter:
    text = spec.metadata["help"]
    if hint is not bool and spec.default is not None:
        text += f" Default: {spec.default}."
    value = (
        "|".join(typing.get_args(hint)) if typing.get_origin(hint) is Literal else VALUES.get(spec.name, key.upper())
    )
    style = {
        "negative": (),
        "show_default": False,
        "show": key == spec.name,
        "metavar": None if hint is bool else value,
    }
    details = cyclopts.Parameter(name=flag(key), help=text, group=group, **style)  # type: ignore[arg-type]
    typed = list[str] if spec.metadata["many"] else bool if hint is bool else str
    annotation: Any = Annotated[typed, details]  # type: ignore[valid-type]
    return inspect.Parameter(
        key, inspect.Parameter.KEYWORD_ONLY, default=False if hint is bool else "", annotation=annotation
    )
