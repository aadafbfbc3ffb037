"""The code in the manual runs and prints what is shown, and the reference covers what is public.

A `text` block that directly follows a `python` block is its output. A `console` block is a command and its output.
In both, a line of `...` stands for any lines. `python -m tests.test_docs PAGE ...` rewrites the outputs that differ.
"""

import contextlib
import csv
import inspect
import io
import math
import re
import runpy
import shlex
import shutil
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import pytest

import rarerust as rr
from rarerust.cli import main

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
BLOCK = re.compile(
    r'^```python(?: title=".*")?\n(?P<code>(?s:.*?))^```\n(?:\n```text\n(?P<printed>(?s:.*?))^```)?'
    r"|^```console\n\$ (?P<command>.*)\n(?P<answered>(?s:.*?))^```",
    re.MULTILINE,
)
MANUAL = [ROOT / "README.md", *sorted(DOCS.glob("**/*.md"))]
PAGES = [page for page in MANUAL if BLOCK.search(page.read_text("utf-8"))]
EXAMPLES = sorted(DOCS.glob("examples/*.py"))
LARGE = DOCS / "examples" / "large"
ANSWERS = list(csv.DictReader((LARGE / "answers.csv").read_text("utf-8").splitlines()))
SLOW = {"yeast-polarisation", "circuit-0x8E-100to111", "outbreak", "toggle", "enzymes", "loan-book", "extinction"}
"""These take over 3 s at any precision, so only the benchmarks estimate them."""
MODULES = ["rarerust", *(f"rarerust.{name}" for name in ("delays", "models", "plot", "plugin", "testing"))]
ENTRY = re.compile(r"^::: (\S+)\n((?:    .*\n)*)", re.MULTILINE)


def relative(path):
    return path.relative_to(ROOT).as_posix()


def outputs(page, folder):
    """Run the blocks in order in an empty folder. Yield the span of each output that is shown, and the real one."""
    shutil.copytree(DOCS / "examples", folder / "docs" / "examples")
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        with contextlib.chdir(folder), contextlib.redirect_stdout(out := io.StringIO()):
            if block["command"]:
                assert main(shlex.split(block["command"])[1:]) == 0
            else:
                lines_above = "\n" * text.count("\n", 0, block.start("code"))  # so that a traceback points here
                exec(compile(lines_above + block["code"], str(page), "exec"), namespace)
        if block[shown := "answered" if block["command"] else "printed"] is not None:
            yield block.span(shown), out.getvalue()


def agree(shown, printed):
    """Whether two outputs are the same but for times, spacing, digits beyond the seventh, and what `...` leaves out."""
    shown, printed = (re.sub(r"\d+\.\d+ s\b", "", text) for text in (shown, printed))
    shown, printed = (re.sub(r"(?<=\d\.\d{6})\d+", "", text) for text in (shown, printed))
    parts = (re.escape(" ".join(part.split())) for part in re.split(r"(?m)^ *\.\.\.\n", shown))
    return bool(re.fullmatch(".*".join(parts), " ".join(printed.split())))


def test_outputs_are_compared_but_for_times():
    assert agree("p = 1e-9\n...\n  in 0.01 s\n", "p = 1e-9\n  a note\n  in 12.30 s\n")
    assert not agree("p = 1e-9\n...\n", "p = 2e-9\n  a note\n")
    assert not agree("p = 1e-9\n", "p = 1e-9\n  a warning\n")


def test_every_block_is_found():
    assert DOCS / "estimating.md" in PAGES
    for page in MANUAL:
        text = page.read_text("utf-8")
        assert len(re.findall("``` *(?:py|console)", text)) == len(BLOCK.findall(text)), page


@pytest.mark.parametrize("page", PAGES, ids=relative)
def test_the_blocks_of_a_page_run_in_order_and_print_what_it_shows(page, tmp_path):
    text = page.read_text("utf-8")
    for (start, end), printed in outputs(page, tmp_path):
        assert agree(text[start:end], printed), f"It prints:\n{printed}Run python -m tests.test_docs {relative(page)}"


def test_a_block_with_a_title_is_an_excerpt_of_that_file():
    for page in MANUAL:
        for path, code in re.findall(r'```\w+ title="(.*)"\n((?s:.*?))```', page.read_text("utf-8")):
            assert code in (ROOT / path).read_text("utf-8"), page


def test_the_warnings_are_quoted_as_the_code_words_them():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "python").glob("**/*.py"))
    source = re.sub(r'"\n *f?"', "", source)
    headings = re.findall(r"(?m)^### (.*)", (DOCS / "warnings.md").read_text("utf-8"))
    assert [words for heading in headings for words in heading.split("…") if words.strip() not in source] == []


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


@pytest.mark.parametrize("module", MODULES)
def test_the_reference_has_the_public_names_and_lists_the_members_of_each_class(module):
    entries = [entry for page in DOCS.glob("reference/*.md") for entry in ENTRY.findall(page.read_text("utf-8"))]
    own = [(path.rpartition(".")[2], options) for path, options in entries if path.rpartition(".")[0] == module]
    assert sorted(name for name, _ in own) == sorted(import_module(module).__all__)
    for name, options in own:
        if isinstance(kind := getattr(import_module(module), name), type):
            listed = re.search(r"members: \[(.*?)\]", options, re.DOTALL)
            assert listed, f"Without a list of members, {name} would show its internal ones too."
            source = "".join(inspect.getsource(base) for base in kind.__mro__ if base.__module__.startswith("rarerust"))
            members = re.findall(r"\w+", listed[1])
            assert [each for each in members if not re.search(rf"(def |self\.|    ){each}\b", source)] == []


def links(page):
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", page.read_text("utf-8"))
    return {(page.parent / target).resolve() for target in targets}


def test_the_readme_leads_to_every_page():
    """It links to each page, or to the first page of a part, which links to the others in its folder."""
    direct = links(ROOT / "README.md")
    firsts = [page for page in direct if page.suffix == ".md" and page.parent.parent == DOCS.resolve()]
    reached = direct | {target for page in firsts for target in links(page) if target.parent == page.parent}
    pages = [*MANUAL[1:], *ROOT.glob("plugins/*/README.md")]
    assert [relative(page) for page in pages if page.resolve() not in reached] == []


def test_the_links_of_the_readme_are_whole():
    """`make docs` checks the other pages."""
    for target, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]+)#?([^)]*)", (ROOT / "README.md").read_text("utf-8")):
        assert (ROOT / target).exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", (ROOT / target).read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def rewrite(page):
    text = page.read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder:
        for (start, end), printed in reversed(list(outputs(page, Path(folder)))):
            if not agree(text[start:end], printed):
                text = text[:start] + re.sub(r"(?m) +$", "", printed) + text[end:]
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        rewrite(Path(name))
