"""Every Python example in the docs runs, page by page, and every link leads somewhere. `on_ranks/` runs mpi.md."""

import re

import pytest
from manual import EXAMPLES, PAGES, run_page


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
