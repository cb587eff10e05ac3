"""Write docs/reference.md from the code: `python scripts/reference.py > docs/reference.md`."""

import dataclasses
import inspect
from collections.abc import Iterator
from typing import Any

import typer

import gpusw
from gpusw.cli import app


def summary(thing: Any) -> str:
    return " ".join((inspect.getdoc(thing) or "").split("\n\n")[0].split()).replace("|", r"\|")


def call(name: str, thing: Any) -> str:
    made_by_users = inspect.isfunction(thing) or inspect.ismethod(thing)
    if dataclasses.is_dataclass(thing):
        made_by_users = thing.__name__ in (*gpusw.sir.__all__, *gpusw.dynamics.__all__)
    if not (made_by_users or name.endswith("Compartments")):
        return name
    signature = inspect.signature(thing)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return f"{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}"


def members(kind: type) -> list[str]:
    names = [*getattr(kind, "_fields", ())] if issubclass(kind, tuple) else []
    if dataclasses.is_dataclass(kind):
        names = [field.name for field in dataclasses.fields(kind)]
    for base in kind.__mro__:
        names += list(vars(base)) if base.__module__.startswith("gpusw") else []
    return [name for name in dict.fromkeys(names) if not name.startswith("_")]


def functions(module: Any) -> Iterator[str]:
    yield f"\n### {module.__name__}\n\n| name | what it is |\n|---|---|"
    for name in module.__all__:
        if inspect.ismodule(thing := getattr(module, name)):
            continue
        spelt, text = call(name, thing), summary(thing) if callable(thing) else "A constant."
        if inspect.isclass(thing) and spelt == name and (own := members(thing)):
            text += f" Members: {', '.join(f'`{each}`' for each in own)}."
        yield f"| `{spelt}` | {text} |"


def commands() -> Iterator[str]:
    named = typer.main.get_command(app).commands
    options = {
        name: [
            ("/".join(p.opts + p.secondary_opts), p.default, p.help or "") for p in command.params
        ]
        for name, command in named.items()
    }
    files = options["generate"][[row[0] for row in options["generate"]].index("network") :]

    def table(rows: Any) -> Iterator[str]:
        yield "\n| option | default | meaning |\n|---|---|---|"
        for flag, default, meaning in rows:
            flag, default = flag if "-" in flag else flag.upper(), default or ""
            yield f"| `{flag}` | {default} | {meaning} |"

    for name, rows in options.items():
        takes = " NETWORK" * (files[0] in rows)
        yield f"\n### gpusw {name}{takes}\n\n{named[name].help}"
        yield from table(row for row in rows if row not in files)
    yield "\n### NETWORK, in any command"
    yield from table(files)


def page() -> str:
    lines = [
        "# Reference\n",
        "Every public name and option. `help()` on a name gives its shapes, units and an example.",
        "`scripts/reference.py` writes this page.\n",
        "## Commands\n",
        "With `--json` a command prints one object on standard output; notes and progress go to",
        "standard error. Bad input exits with 2, a scan with a failed point with 1, and Ctrl-C",
        "with 130.",
        *commands(),
        "\n## Python",
        *functions(gpusw),
    ]
    for name in gpusw.__all__:
        if inspect.ismodule(module := getattr(gpusw, name)):
            lines += functions(module)
    return "\n".join(lines)


if __name__ == "__main__":
    print(page())
