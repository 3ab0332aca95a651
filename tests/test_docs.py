"""Every Python example in the docs runs, page by page, and every link leads somewhere. `on_ranks/` runs mpi.md."""

import re

import pytest
from processes import ROOT

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
EXAMPLES = {name: re.findall(r"```python\n(.*?)```", path.read_text("utf-8"), re.S) for name, path in PAGES.items()}


def run_page(page):
    names = {}
    for example in EXAMPLES[page]:
        exec(compile(example, page, "exec"), names)


@pytest.mark.parametrize("page", [name for name in PAGES if EXAMPLES[name] and name != "mpi.md"])
def test_examples(cpu, page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page)


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#:]+)#?([^):]*)\)", PAGES[page].read_text("utf-8")):
        path = PAGES[page].parent / target
        assert path.exists(), target
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in path.read_text("utf-8").lower(), anchor
