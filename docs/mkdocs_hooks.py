"""Gives the examples and the plugins' READMEs pages on the site, so that a link to one works there as in a checkout."""

import os
import re
from pathlib import Path

from mkdocs.structure.files import File

DOCS = Path(__file__).resolve().parent
LISTINGS = {DOCS / "examples": "Example files", DOCS / "examples" / "large": "Large examples"}
LANGUAGES = {".py": "python", ".prism": "text", ".props": "text", ".csv": "text"}
READMES = {f"plugins/{path.parent.name}.md": path for path in DOCS.parent.glob("plugins/*/README.md")}
LINK = re.compile(r"(?<=\]\()(?!\w+:)([^)#\s]+)(#[^)\s]*)?(?=\))")


def listed(folder):
    return sorted(path for path in folder.iterdir() if path.suffix in LANGUAGES)


def listing(folder):
    return f"{folder.relative_to(DOCS).as_posix()}/index.md"


PLACES = {path: page for page, path in READMES.items()}
for folder in LISTINGS:
    PLACES[folder] = listing(folder)
    PLACES |= {path: f"{listing(folder)}#{path.name.replace('.', '')}" for path in listed(folder)}


def on_files(files, config):
    pages = {page: path.read_text("utf-8") for page, path in READMES.items()}
    for folder, title in LISTINGS.items():
        parts = [f"# {title}\n\nThese are in `{folder.relative_to(DOCS.parent).as_posix()}` of the repository.\n"]
        parts += [f"## {p.name}\n\n```{LANGUAGES[p.suffix]}\n{p.read_text('utf-8')}```\n" for p in listed(folder)]
        pages[listing(folder)] = "\n".join(parts)
    for page, text in pages.items():
        files.append(File.generated(config, page, content=text))


def on_page_markdown(markdown, page, **_):
    here = DOCS / page.file.src_uri

    def moved(link):
        target = (READMES.get(page.file.src_uri, here).parent / link[1]).resolve()
        place = DOCS / PLACES[target] if target in PLACES else target
        return Path(os.path.relpath(place, here.parent)).as_posix() + (link[2] or "")

    if here.parent in LISTINGS:
        return markdown
    # In a table's code, a forge needs a pipe to be escaped, and Python-Markdown would show the backslash.
    return LINK.sub(moved, markdown).replace("\\|", "|")
