"""The manual: its examples run, its links lead somewhere, and its reference matches the code."""

import re
from pathlib import Path

import pytest

import gpuime
from docs import options
from tests.product.examples import BLOCK, run_examples

ROOT = Path(__file__).resolve().parents[2]
PAGES = {page: page.read_text("utf-8") for page in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])}


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(PAGES[page])], ids=lambda page: page.name)
@pytest.mark.slow
def test_the_examples_run(cli, page):
    assert not [said for said in run_examples(cli, PAGES[page]) if "Warning" in said]


def test_the_page_of_options_is_current():
    assert PAGES[options.PAGE] == options.page(), "run: python -m docs.options"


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
