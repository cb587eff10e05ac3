"""`gpusw dynamics`."""

import time
from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

from gpusw._support import spreadsheet
from gpusw._support.checks import plural
from gpusw.cli import destinations
from gpusw.cli.options import NODES_HELP, Json, NetworkInput, Plot
from gpusw.cli.output import estimate_json, print_json, print_table, say
from gpusw.cli.scenario import RunInput, as_flag
from gpusw.models.text import DYNAMICS


@dataclass
class SystemInput:
    model: Annotated[str, Option(help=f"One of {', '.join(DYNAMICS)}.")]
    count: Annotated[int | None, Option(help="threshold: the neighbours needed to adopt.")] = None
    share: Annotated[float | None, Option(help="threshold: or their share.")] = None
    density: Annotated[float | None, Option(help="majority, gkl: the chance to start at 1.")] = None
    h: Annotated[float | None, Option(help="Dilemmas: the share of cooperators that suffices.")] = (
        None
    )
    rounds: Annotated[int | None, Option(help="evolving-dilemma: rounds in a generation.")] = None
    score: Annotated[str | None, Option(help="evolving-dilemma: mean or total.")] = None
    coupling: Annotated[float | None, Option(help="kuramoto: the coupling K.")] = None
    spread: Annotated[float | None, Option(help="kuramoto: the frequencies' deviation.")] = None
    mean_field: Annotated[
        bool | None, Option("--mean-field", help="kuramoto: couple all pairs.")
    ] = None
    step: Annotated[float | None, Option(help="kuramoto: the time between readings.")] = None


@dataclass
class _Runs(RunInput):
    replicates: Annotated[int, Option(help="How many runs.")] = 1000
    sources: Annotated[
        str | None, Option(help=f"The first adopters or cooperators. {NODES_HELP}")
    ] = None
    max_steps: Annotated[
        int | None, Option(help="Cut runs off; by default at twice the nodes.")
    ] = None
    max_time: Annotated[float | None, Option(help="kuramoto: how long to run; 50 by default.")] = (
        None
    )


def dynamics(
    system: SystemInput,
    *,
    run: _Runs,
    record: Annotated[str, Option(help="summary, curves or states.")] = "summary",
    json: Json = False,
    out: Annotated[
        str | None, Option(help="Save every replicate to this Parquet or CSV file.")
    ] = None,
    plot: Plot = None,
    device: Annotated[str, Option(help="auto, cpu, cuda or cuda:N.")] = "auto",
    threads: Annotated[int | None, Option(help="CPU threads; by default as many as torch.")] = None,
    source: NetworkInput,
) -> None:
    """Run threshold contagion, density classification, the prisoner's dilemma or oscillators."""
    destinations.declare(out, plot)
    destinations.check_table(out)
    from gpusw._support.estimates import note_of
    from gpusw.dynamics import simulate
    from gpusw.dynamics.text import parse_dynamics

    given = {name: value for name, value in vars(system).items() if value is not None}
    model = parse_dynamics(given.pop("model"), given, as_flag)
    subject, net, options = run.settle(source)
    began = time.perf_counter()
    runs = simulate(subject, model, record=record, device=device, threads=threads, **options)
    report: dict[str, Any] = runs.provenance | {"seconds": time.perf_counter() - began}
    try:
        if out is not None and destinations.is_csv(out):
            spreadsheet.save(out, runs.to_pandas().reset_index().to_dict("list"), runs.seed)
        elif out is not None:
            runs.save(out)
    finally:  # A full disk must not cost the summary as well.
        if json:
            print_json(report | {name: estimate_json(runs.mean(name)) for name in runs.fields})
        else:
            say(f"{model} on {source.network}: {net.num_nodes:,} nodes, {net.num_edges:,} edges")
            say(
                f"{plural(len(runs), 'replicate')}, seed {runs.seed}; "
                f"on {report['device']}, {report['seconds']:.2f} s"
            )
            say()
            means = {name.replace("_", " "): runs.mean(name) for name in runs.fields}
            rows = ((name, mean, float(f"{error:.2g}")) for name, (mean, error) in means.items())
            print_table([("", "mean", "std. error"), *rows])
            for name, mean in means.items():
                if bound := note_of(mean):
                    say(f"The share that is {name} is {bound}.")
    run.note_unfinished(runs)
    source.note_one_network(net, run.replicates_per_network)
    if plot is not None:
        from gpusw.cli import pictures

        pictures.dynamics(runs, plot)
