"""`gpusw influence`."""

import sys
from typing import Annotated, Any

from typer import Option

from gpusw._support import checks, spreadsheet
from gpusw.cli import destinations
from gpusw.cli.options import NODES_HELP, Json, NetworkInput, Plot, Seed, nodes_option
from gpusw.cli.output import print_json, print_table, say
from gpusw.cli.scenario import ModelInput, PeopleInput
from gpusw.errors import GpuswError


def influence(
    model_input: ModelInput,
    *,
    best_sources: Annotated[
        int | None,
        Option(metavar="COUNT", help="Choose so many sources that spread most together."),
    ] = None,
    best_immune: Annotated[
        int | None, Option(metavar="COUNT", help="Choose so many nodes to immunise.")
    ] = None,
    top: Annotated[int, Option(help="With neither: how many nodes of the ranking to print.")] = 10,
    candidates: Annotated[str | None, Option(help=f"Who may be chosen. {NODES_HELP}")] = None,
    sources: Annotated[
        str | None, Option(help="With --best-immune: who starts infectious; random:1 by default.")
    ] = None,
    immune: Annotated[str | None, Option(help="Labels of those who are immune already.")] = None,
    susceptibility: Annotated[str | None, Option(help="As for simulate.")] = None,
    infectiousness: Annotated[str | None, Option(help="As for simulate.")] = None,
    replicates: Annotated[
        int | None, Option(help="For the sizes that are reported: 1,000, or 5,000 for a choice.")
    ] = None,
    samples: Annotated[int | None, Option(help="For a choice; by default from its cost.")] = None,
    seed: Seed = None,
    json: Json = False,
    out: Annotated[str | None, Option(help="Save the whole ranking to this CSV file.")] = None,
    plot: Plot = None,
    threads: Annotated[int | None, Option(help="CPU threads; by default as many as torch.")] = None,
    source: NetworkInput,
) -> None:
    """Rank nodes by the outbreaks that they start, or choose the best to seed or to immunise."""
    destinations.declare(out, plot)
    destinations.check_table(out, parquet=False)
    checks.integer("--top", top, 1)
    chooses = (best_sources is not None) + (best_immune is not None)
    if chooses > 1:
        raise GpuswError("give --best-sources or --best-immune, not both")
    if sources is not None and best_immune is None:
        raise GpuswError("--sources is for --best-immune; add that, or leave it out")
    if not chooses and (candidates, samples) != (None, None):
        raise GpuswError("--candidates and --samples are for --best-sources or --best-immune")
    import gpusw
    from gpusw.results.node_sizes import ranking_table

    net = source.load(seed := checks.seed(seed))
    people = PeopleInput(susceptibility=susceptibility, infectiousness=infectiousness)
    options = {k: v for k, v in people.options(net, immunises=False).items() if v is not None}
    model = model_input.settle(net, net, settled := options | {"seed": seed, "replicates": 2})
    options |= {"parameters": settled["parameters"]}
    picks = {"candidates": candidates, "sources": sources, "immune": immune}
    options |= {k: nodes_option(v, net, f"--{k}") for k, v in picks.items() if v is not None}
    effort = {"replicates": replicates, "samples": samples}
    options |= {name: value for name, value in effort.items() if value is not None}
    options |= {"seed": seed, "threads": threads, "progress": sys.stderr.isatty()}
    found: Any
    if chooses:
        choose: Any = (
            gpusw.influence.best_immune if best_sources is None else gpusw.influence.best_sources
        )
        found = choose(net, model, best_immune if best_sources is None else best_sources, **options)
        columns = {"node": list(found.labels), "gain": list(found.gains)}
        report = {name: getattr(found, name)._asdict() for name in ("size", "baseline")}
        report |= {"guarantee": found.guarantee, "samples": found.samples}
    else:
        found = gpusw.influence.expected_sizes(net, model, **options)
        ranked = zip(*found.ranking(net.num_nodes), strict=True)
        columns = dict(zip(("node", "mean", "stderr"), map(list, ranked), strict=True))
        report = {"replicates": found.replicates}
    try:
        if out is not None:
            spreadsheet.save(
                out, columns | {"node": list(map(spreadsheet.as_text, columns["node"]))}, seed
            )
    finally:  # A full disk must not cost the ranking as well.
        if json:
            print_json(report | {"seed": seed, "ranking": columns})
        elif chooses:
            for line in (f"{model} on {source.network}", *repr(found).splitlines()):
                say(line)
        else:
            say(f"{model} on {source.network}: {found.replicates:,} samples, seed {seed}")
            print_table(ranking_table(found, top))
    if plot is not None:
        gpusw.plot.save(found.plot(), plot)
