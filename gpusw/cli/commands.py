"""The list of commands. Nothing here imports torch until a command runs."""

from typing import Annotated

import typer

from gpusw._support.version import __version__
from gpusw.cli import (
    doctor,
    dynamics,
    explore,
    fitting,
    influence,
    questions,
    scan,
    simulate,
    structure,
)
from gpusw.cli.front_end import command

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"gpusw {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Exact, fast and reproducible epidemics on small-world and real networks."""


for _function in (
    simulate.simulate,
    explore.explore,
    questions.compare,
    questions.threshold,
    fitting.fit,
    influence.influence,
    dynamics.dynamics,
    structure.metrics,
    structure.far_edges,
    structure.generate,
    scan.scan,
    doctor.doctor,
):
    app.command()(command(_function))
