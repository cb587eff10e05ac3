"""What surrounds every command: shared option groups, notes and errors."""

import dataclasses
import functools
import inspect
import logging
import sys
import warnings
from collections.abc import Callable
from typing import Any

import typer

from gpusw._support import overwrite_guard
from gpusw._support.checks import printable
from gpusw.cli.output import note
from gpusw.errors import FrontEnd, GpuswError, GpuswWarning


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


class _CommandLine(FrontEnd):
    """Spells as flags the options that this command has."""

    def __init__(self, options: list[str]) -> None:
        self.flags = {name.replace("_", "-") for name in options}

    def option(self, name: str, flag: str) -> str:
        flag = flag.replace("_", "-")
        return f"--{flag}" if flag in self.flags else name

    def toggle(self, name: str, value: str) -> str:
        if (flag := self.option(name, name)) == name:
            return super().toggle(name, value)
        return flag if value == "true" else f"--no-{flag[2:]}"

    def worded(self, python: str, command: str, scan: str) -> str:
        return command


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command. A parameter whose type is a dataclass stands for that class's options."""
    groups, parameters = {}, []
    for name, parameter in inspect.signature(function).parameters.items():
        members = [parameter]
        if isinstance(parameter.annotation, type) and dataclasses.is_dataclass(
            parameter.annotation
        ):
            members = list(inspect.signature(parameter.annotation).parameters.values())
            groups[name] = parameter.annotation, [member.name for member in members]
        parameters += [member.replace(kind=parameter.KEYWORD_ONLY) for member in members]
    spell = _CommandLine([parameter.name for parameter in parameters]).spell

    @functools.wraps(function)
    def run(**options: Any) -> None:
        for name, (group, members) in groups.items():
            options[name] = group(**{member: options.pop(member) for member in members})
        logger, handler = logging.getLogger("gpusw"), _Notes()
        logger.setLevel(logging.INFO)
        logger.addHandler(handler)
        try:
            with warnings.catch_warnings(), overwrite_guard.for_one_command():
                warnings.simplefilter("default", GpuswWarning)
                warnings.showwarning = lambda text, *_, **__: note(spell(text))
                function(**options)
        except (GpuswError, MemoryError) as error:
            text = spell(error) if isinstance(error, GpuswError) else "out of memory; ask for less"
            print("error:", printable(text), file=sys.stderr)
            raise typer.Exit(2) from None
        finally:
            logger.removeHandler(handler)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
