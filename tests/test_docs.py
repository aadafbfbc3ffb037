"""The code in the documentation runs, and the reference lists what is public."""

import csv
import math
import re
import runpy
import textwrap
from importlib import import_module
from pathlib import Path

import pytest

import rarerust as rr

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^ *```python\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/**/*.md"))]
    if BLOCK.search(page.read_text("utf-8"))
]
EXAMPLES = sorted(ROOT.glob("docs/examples/*.py"))
LARGE = ROOT / "docs" / "examples" / "large"
ANSWERS = list(csv.DictReader((LARGE / "answers.csv").read_text("utf-8").splitlines()))
SLOW = {"yeast-polarisation", "circuit-0x8E-100to111", "outbreak", "toggle", "enzymes", "loan-book", "extinction"}
"""These take over 3 s at any precision, so only the benchmarks estimate them."""


def relative(path):
    return path.relative_to(ROOT).as_posix()


def test_pages_are_found():
    assert ROOT / "docs" / "estimating.md" in PAGES


@pytest.mark.parametrize("page", PAGES, ids=relative)
def test_the_blocks_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        lines_above = "\n" * text.count("\n", 0, block.start(1))  # so that a traceback points into the page
        exec(compile(lines_above + textwrap.dedent(block[1]), str(page), "exec"), namespace)


@pytest.mark.parametrize("example", EXAMPLES, ids=relative)
def test_an_example_runs(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = runpy.run_path(str(example), run_name="__main__")
    assert any(value.queries for value in namespace.values() if isinstance(value, rr.Model))


@pytest.mark.parametrize("row", ANSWERS, ids=lambda row: row["case"])
def test_a_large_example_has_its_answer(row):
    query, value = runpy.run_path(str(LARGE / row["file"]))[row["model"]].queries[row["query"]], float(row["value"])
    if row["case"] not in SLOW:
        result = rr.estimate(query, rel_error=0.05, seed=1)
        assert result.converged
        assert abs(result.value - value) < 4 * math.hypot(result.std_error, value * (float(row["rel_error"]) + 1e-6))


def test_every_large_example_has_an_answer():
    assert {row["file"] for row in ANSWERS} == {path.name for path in LARGE.glob("*.py")}


@pytest.mark.parametrize(
    "module", ["rarerust", *(f"rarerust.{n}" for n in ("delays", "models", "plot", "plugin", "testing"))]
)
def test_the_reference_lists_the_public_names(module):
    section = (ROOT / "docs" / "reference.md").read_text("utf-8").split(f"## {module}\n")[1].split("\n## ")[0]
    cells = "".join(re.findall(r"^\|([^|]*)", section, re.MULTILINE))
    assert sorted(re.findall(r"`(\w+)`", cells)) == sorted(import_module(module).__all__)


def test_the_readme_leads_to_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    pages = [*ROOT.glob("docs/*.md"), *ROOT.glob("plugins/*/README.md")]
    assert [page.name for page in pages if f"({relative(page)})" not in readme] == []
