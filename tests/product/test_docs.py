"""The manual: its examples run, its links lead somewhere, and its tables of options match the code."""

import math
import re
import typing
from dataclasses import fields
from pathlib import Path

import pytest

import gpuime
from gpuime.apply.options import Running
from gpuime.core.options import alternatives, flag
from gpuime.core.settings import Settings
from gpuime.fit.methods import METHODS
from gpuime.fit.transmission import Transmission
from gpuime.io.traces.hints import Hints
from gpuime.modelling.survey import Synthetic
from gpuime.tasks.view import Serving
from tests.product.examples import BLOCK, run_examples

ROOT = Path(__file__).resolve().parents[2]
PAGES = {page: page.read_text("utf-8") for page in sorted([*ROOT.glob("README*.md"), *ROOT.glob("docs/*.md")])}
KINDS = [Settings, Hints, Running, *METHODS.values(), Transmission, Synthetic, Serving]


def option_rows(kind):
    for spec in fields(kind):
        hint = alternatives(typing.get_type_hints(kind)[spec.name])[0]
        values = " " + "\\|".join(typing.get_args(hint)) if typing.get_origin(hint) is typing.Literal else ""
        shown = isinstance(spec.default, str | int | float) and spec.default is not False
        yield f"| `{flag(spec.name)}{values}` | {spec.default if shown else ''} | {spec.metadata['help']} |"


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(PAGES[page])], ids=lambda page: page.name)
@pytest.mark.slow
def test_the_examples_run(cli, page):
    assert not [said for said in run_examples(cli, PAGES[page]) if "Warning" in said]


@pytest.mark.parametrize("kind", KINDS)
def test_every_option_is_documented(kind):
    assert [row for row in option_rows(kind) if not any(row in text for text in PAGES.values())] == []


def limit_rows(kind):
    """Of the numbers that need to be more than just positive."""
    owner = getattr(kind, "name", None) or {Synthetic: "synth", Transmission: "transmission", Serving: "view"}.get(kind)
    for spec in fields(kind):
        least, most = spec.metadata["least"], spec.metadata["most"]
        if least not in (None, -math.inf) or most < math.inf:
            ends = ("above 0" if least is None else f"{least:.10g}", f"{most:.10g}" * (most < math.inf))
            yield f"| `{f'{owner} ' * bool(owner)}{flag(spec.name)}` | {ends[0]} | {ends[1]} |"


@pytest.mark.parametrize("kind", KINDS)
def test_every_limit_is_documented(kind):
    assert [row for row in limit_rows(kind) if row not in PAGES[ROOT / "docs/limits.md"]] == []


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
