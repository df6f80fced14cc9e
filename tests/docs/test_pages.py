"""The README and the pages of docs/, as they are read in the repository."""

import re
import shlex
from pathlib import Path

import pytest
from support import ROOT, TINY, code_blocks, metrics, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LONGEST_LINE = 200
SMALLER = {"train": [*TINY, "report=true"], "evaluate": ["report=false"], "stress": ["stress.rounds=2", "report=false"]}


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def resolves(link, page):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve_and_lines_are_short(page):
    links = re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page))
    assert [link for link in links if not resolves(link, page)] == []
    assert [line for line in page.read_text().splitlines() if len(line) > LONGEST_LINE] == []


def test_the_index_and_the_site_list_every_page():
    others = {page.stem for page in PAGES} - {"README", "index"}
    assert others <= set(re.findall(r"\]\(([\w-]+)\.md", prose(ROOT / "docs/index.md")))
    assert others <= set((ROOT / "docs/contents.rst").read_text().split())


def test_the_researchers_tutorial(undrawn, capsys):
    for line in "".join(code_blocks("docs/research.md", "sh")).splitlines():
        program, command, *arguments = shlex.split(line)
        assert program == "lomar"
        run(command, *arguments, *SMALLER[command])
    exec("".join(code_blocks("docs/research.md", "python")), {})
    assert capsys.readouterr().out.endswith("broken promises: 0\n")
    assert metrics("outputs/attack")["stress"]["lomar"]["worst_vs_expert"] >= 0.8 - 1e-9
    named = re.findall(r"`(outputs/\S+)`", prose(ROOT / "docs/research.md"))
    assert named
    assert [name for name in named if not Path(name).exists()] == []
