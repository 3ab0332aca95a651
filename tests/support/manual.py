"""The pages of the manual, and their examples."""

import re

from processes import ROOT

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
EXAMPLES = {name: re.findall(r"```python\n(.*?)```", path.read_text("utf-8"), re.S) for name, path in PAGES.items()}


def run_page(page):
    names = {}
    for example in EXAMPLES[page]:
        exec(compile(example, page, "exec"), names)
