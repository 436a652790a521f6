"""The manual: its examples run, its links lead somewhere, and its tables of options match the code."""

import re
import typing
from dataclasses import fields
from pathlib import Path

import pytest

import gpuime
from gpuime.core.options import alternatives, flag
from gpuime.core.settings import Settings
from gpuime.engine.options import Running
from gpuime.io.traces.hints import Hints
from gpuime.methods import METHODS
from gpuime.methods.internal.transmission import Transmission
from gpuime.modelling.survey import Synthetic

ROOT = Path(__file__).resolve().parents[2]
PAGES = {page: page.read_text("utf-8") for page in sorted([*ROOT.glob("README*.md"), *ROOT.glob("docs/*.md")])}
BLOCK = re.compile(r"^```(sh|python|csv)\b *(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def option_rows(kind):
    for spec in fields(kind):
        hint = alternatives(typing.get_type_hints(kind)[spec.name])[0]
        values = " " + "\\|".join(typing.get_args(hint)) if typing.get_origin(hint) is typing.Literal else ""
        shown = isinstance(spec.default, str | int | float) and spec.default is not False
        yield f"| `{flag(spec.name)}{values}` | {spec.default if shown else ''} | {spec.metadata['help']} |"


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(PAGES[page])], ids=lambda page: page.name)
@pytest.mark.slow
def test_the_examples_run(cli, page):
    names = {"__name__": __name__}
    for language, name, text in BLOCK.findall(PAGES[page]):
        if language == "csv":
            Path(name).write_text(text)
        elif language == "python":
            exec(compile(text, str(page), "exec"), names)
        else:
            for line in text.splitlines():
                assert line.startswith("gpuime ")
                assert "Warning" not in cli(line.split("#")[0].removeprefix("gpuime ")).out


@pytest.mark.parametrize("kind", [*METHODS.values(), Transmission, Settings, Hints, Running, Synthetic])
def test_every_option_is_documented(kind):
    assert [row for row in option_rows(kind) if not any(row in text for text in PAGES.values())] == []


def test_every_public_name_is_documented():
    text = PAGES[ROOT / "docs/python.md"]
    assert [name for name in gpuime.__all__ if not re.search(rf"`(gpuime\.)?{name}\b", text)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", PAGES[page]):
        target = (page.parent / name).resolve() if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", PAGES[target], re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
