"""For MkDocs: the page of commands, and what the reference leaves out."""

import inspect
import re
from typing import Any

import griffe
from typer.main import get_command
from typer.testing import CliRunner

from gpusw.cli import app


class HideBareSpecials(griffe.Extension):
    """Methods such as `__repr__`, unless they have something to say."""

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        if func.is_special and not func.docstring:
            func.public = False


class DocstringsAsImported(griffe.Extension):
    """Decorators add the parameters to most docstrings, which the source alone does not show."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        is_decorated = any(
            re.search("keyword|documented", str(each.value))
            for each in getattr(obj, "decorators", ())
        )
        if obj.docstring and is_decorated:
            obj.docstring.value = inspect.getdoc(griffe.dynamic_import(obj.path))


def on_page_markdown(markdown: str, *, page: Any, **_: Any) -> str:
    if page.file.src_uri != "commands.md":
        return markdown
    for name in get_command(app).commands:
        usage = CliRunner().invoke(app, [name, "--help"], prog_name="gpusw", terminal_width=96)
        markdown += f"\n## gpusw {name}\n\n```text\n{usage.stdout}```\n"
    return markdown
