"""The code and commands in the manual run, and its links lead somewhere."""

import re
import runpy
import shutil

import pytest
from support import CONTACTS, ROOT, invoke

from gpusw import graphs

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {}
    for language, block in re.findall(r"(?s)```(\w+)\n(.*?)```", text):
        if block.startswith("# It needs the two files"):
            for file in CONTACTS.glob("primaryschool*"):
                shutil.copy(file, tmp_path)
            exec(block if CONTACTS.is_dir() else "", names)
        elif language == "python":
            exec(block, names)
        elif language == "toml":
            (tmp_path / re.match(r"# (\S+)", block)[1]).write_text(block)
        else:
            assert language == "console"
            for line in block.replace("\\\n", " ").splitlines():
                assert invoke(line.removeprefix("gpusw ")).stdout
    for recipe in re.findall(r"(?m)^\| `([a-z2-]+:\w+=.*?)` \|", text):
        assert graphs.recipe(recipe).build(seed=1).num_edges > 0
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_the_reference_is_current():
    page = runpy.run_path(str(ROOT / "scripts" / "reference.py"))["page"]()
    assert (ROOT / "docs" / "reference.md").read_text() == page + "\n"
