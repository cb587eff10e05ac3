"""The code and commands in the manual run and print what it shows, and its links lead somewhere."""

import inspect
import re
import warnings

import pytest
from manual import with_outputs
from support import ROOT

import gpusw
from gpusw import GpuswWarning, graphs

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text()
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", GpuswWarning)
        assert with_outputs(text) == text
    assert all(str(each.message) in text for each in said if each.category is GpuswWarning)
    for recipe in re.findall(r"(?m)^\| `([a-z2-]+:\w+=.*?)` \|", text):
        assert graphs.recipe(recipe).build(seed=1).num_edges > 0
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def public_callables(module=gpusw):
    for each in (getattr(module, name) for name in module.__all__):
        if inspect.ismodule(each):
            yield from public_callables(each)
        elif inspect.isclass(each):
            methods = (getattr(each, name) for name in vars(each) if not name.startswith("_"))
            yield from (m for m in methods if inspect.isfunction(m) or inspect.ismethod(m))
            is_input = (
                module.__name__ in ("gpusw.sir", "gpusw.dynamics") and each.__name__ != "Runs"
            )
            yield from [each] * is_input
        elif callable(each):
            yield each


def test_public_docstrings_describe_every_parameter():
    lacking = []
    for each in public_callables():
        section = (inspect.getdoc(each) or "").partition("Parameters\n----------")[2]
        named = re.findall(r"\w+", " ".join(re.findall(r"(?m)^[*\w].*\n(?=    )", section)))
        names = set(inspect.signature(each).parameters) - {"self", *named}
        lacking += [f"{each.__qualname__}: {name}" for name in sorted(names)]
    assert not "\n".join(lacking)


def test_the_reference_names_all_that_is_public():
    text = (ROOT / "docs" / "reference.md").read_text()
    for name in set(gpusw.__all__) - {"__version__"}:
        is_module = inspect.ismodule(getattr(gpusw, name))
        assert re.search(rf"::: gpusw\.{name}\n" if is_module else rf"[\[ ]{name}[,\]]", text), name
