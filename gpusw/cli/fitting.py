"""`gpusw fit`."""

import re
from typing import Annotated, Any

from typer import Option

from gpusw._support import checks, spreadsheet
from gpusw._support.checks import show
from gpusw.cli import destinations
from gpusw.cli.campaigns import Campaigns, Dosing
from gpusw.cli.options import NODES_HELP, Hardware, Json, NetworkInput, Plot, Seed
from gpusw.cli.output import print_json, say
from gpusw.cli.scenario import ContactInput, Method, ModelInput, PeopleInput, RunInput
from gpusw.errors import GpuswError
from gpusw.models.text import numbers


def _ranges(texts: list[str]) -> dict[str, tuple[float, float]]:
    ranges = {}
    for text in texts:
        name, _, ends = map(str.strip, text.rpartition("="))
        if not name or name in ranges or len(re.split("[:,]", ends)) != 2:
            raise GpuswError(
                f"--prior takes each parameter once, as in infect=0.01:0.3; got {show(text)}"
            )
        low, high = numbers(ends.replace(":", ","), "--prior")
        ranges[name] = low, high
    return ranges


def fit(
    model_input: ModelInput,
    *,
    prior: Annotated[
        list[str],
        Option(
            help="A parameter to fit and its range, such as infect=0.01:0.3, 'I -> R=0.1:0.9' or "
            "reporting=0.2:1; repeatable."
        ),
    ],
    observed: Annotated[
        str | None,
        Option(
            metavar="FILE", help="A CSV file with dates or steps, and a column for each series."
        ),
    ] = None,
    series: Annotated[
        list[str] | None,
        Option(
            help=(
                "A compartment or incidence, and its column: incidence=cases; or time=COLUMN. "
                "Repeatable."
            )
        ),
    ] = None,
    final_size: Annotated[int | None, Option(help="Fit this size in place of a file.")] = None,
    lead: Annotated[int, Option(help="Steps that passed before the file's first.")] = 0,
    date_format: Annotated[
        str | None, Option(help="How the file's dates are written, such as '%d/%m/%Y'.")
    ] = None,
    times: Annotated[str | None, Option(help="Continuous: the time of each of its steps.")] = None,
    reporting: Annotated[float, Option(help="The chance that a node is counted.")] = 1.0,
    particles: Annotated[int, Option(help="The size of the posterior sample.")] = 1000,
    simulations: Annotated[int, Option(help="The most outbreaks to run.")] = 300_000,
    seed: Seed = None,
    sources: Annotated[str | None, Option(help=f"Who starts infectious. {NODES_HELP}")] = None,
    immune: Annotated[str | None, Option(help="Who starts immune; as for --sources.")] = None,
    campaign: Campaigns = None,
    dosing: Dosing,
    people: PeopleInput,
    timing: ContactInput,
    max_steps: Annotated[int | None, Option(help="Cut runs off, for a final size.")] = None,
    max_time: Annotated[float | None, Option(help="The same in continuous time.")] = None,
    method: Method = None,
    json: Json = False,
    out: Annotated[str | None, Option(help="Save the particles to this CSV file.")] = None,
    plot: Plot = None,
    hardware: Hardware,
    source: NetworkInput,
) -> None:
    """Fit parameters to observed counts, and give their posterior."""
    destinations.declare(out, plot)
    destinations.check_table(out, parquet=False)
    if (observed is None) == (final_size is None):
        raise GpuswError("give the data with --observed or with --final-size, one of them")
    if model_input.r0 is not None:
        raise GpuswError(
            "--r0 fixes the infection parameter; fit it with --prior, or give its value"
        )
    ranges = _ranges(prior)
    from gpusw import estimate

    run = RunInput(seed=checks.seed(seed), sources=sources, max_steps=max_steps, max_time=max_time)
    subject, net, options = run.settle(source, timing.read(source, model_input.model))
    del options["replicates"], options["first_replicate"]
    options |= (
        timing.options | people.options(net, immunises=bool(immune or campaign)) | vars(hardware)
    )
    lowest = {name: min(max(low, 1e-6), 1) for name, (low, _) in ranges.items()}
    model = model_input.build(net, stand_ins=lowest)
    found = estimate.fit(
        subject,
        model,
        ranges,
        parameters=model_input.parameters,
        method=method,
        observed=observed or {"final_size": final_size},
        columns=series,
        lead=lead,
        time_format=date_format,
        reporting=reporting,
        particles=particles,
        simulations=simulations,
        immune=people.immune(immune, net),
        campaign=dosing.build(campaign, net, people, immune),
        times=None if times is None else numbers(times, "--times"),
        **options,
    )
    try:
        if out is not None:
            spreadsheet.save(out, found.to_pandas().to_dict("list"), found.seed)
    finally:
        _report(found, json)
    if plot is not None:
        from gpusw.plot import save

        save(found.plot(), plot)


def _report(found: Any, json: bool) -> None:
    if json:
        intervals = {name: found.interval(name, 0.9)._asdict() for name in found.samples}
        report = {key: getattr(found, key) for key in ("seed", "simulations", "tolerance", "notes")}
        print_json(report | {"confidence": 0.9, "parameters": intervals})
        return
    from gpusw.results.fit import posterior_of

    assumed = len(posterior_of(found).data.notes)  # The doubts after them have been said.
    for line in repr(found).splitlines()[: 2 + len(found.samples) + assumed]:
        say(line)
