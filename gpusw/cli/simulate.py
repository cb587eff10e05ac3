"""`gpusw simulate`."""

import contextlib
import functools
import time
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from gpusw._support import checks, files
from gpusw.cli import destinations
from gpusw.cli.campaigns import Campaigns, Dosing
from gpusw.cli.options import Hardware, Json, NetworkInput
from gpusw.cli.output import estimate_json, note, print_json, print_table, say
from gpusw.cli.scenario import ContactInput, Method, ModelInput, PeopleInput, RunInput
from gpusw.errors import GpuswError
from gpusw.models.text import numbers

if TYPE_CHECKING:
    from gpusw.results import Ensemble

_SHARES = (0.05, 0.5, 0.95)
_TALLIES = ("ever", "peaks", "final")
_MOST_AT_RISK = 10


def simulate(
    model_input: ModelInput,
    *,
    run: RunInput,
    immune: Annotated[str | None, Option(help="Who starts immune; as for --sources.")] = None,
    campaign: Campaigns = None,
    dosing: Dosing,
    people: PeopleInput,
    timing: ContactInput,
    risk: Annotated[bool, Option("--risk", help="Also give each node's risk.")] = False,
    record: Annotated[str, Option(help="size (fastest), summary, curves or history.")] = "summary",
    method: Method = None,
    times: Annotated[str | None, Option(help="Continuous curves: times such as 0,1,2.5.")] = None,
    major: Annotated[float, Option(help="The share of nodes that makes an outbreak major.")] = 0.1,
    reach: Annotated[float | None, Option(help="Also time the way to this share of nodes.")] = None,
    shortcuts: Annotated[
        str | None,
        Option(help="long or far: also give the share of infections through such edges."),
    ] = None,
    theory: Annotated[
        bool,
        Option("--theory", help="Add R0, herd immunity and final size, and to a plot, curves."),
    ] = False,
    json: Json = False,
    out: Annotated[
        str | None, Option(help="Save every replicate to this Parquet or CSV file.")
    ] = None,
    plot: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="Draw curves and sizes (.png, .svg, .pdf), or film the largest outbreak (.gif).",
        ),
    ] = None,
    hardware: Hardware,
    source: NetworkInput,
) -> None:
    """Run an ensemble of outbreaks and summarise it."""
    destinations.declare(out, plot, (*files.PICTURES, "gif"))
    destinations.check_table(out)
    has_side_file = out is not None and destinations.is_csv(out) and risk
    nodes_out = destinations.risk_table_beside(str(out)) if has_side_file else None
    checks.real("--major", major, 0, 1, "a share")
    checks.real("--reach", reach or 0, 0, 1, "a share")
    checks.choice("--shortcuts", shortcuts or "long", ("long", "far"))
    from gpusw import estimate, sir
    from gpusw.results.replicates import recorded, value_ranges

    subject, net, options = run.settle(source, timing.read(source, model_input.model))
    options |= timing.options
    options |= people.options(net, immunises=bool(immune or campaign))
    model = model_input.settle(subject, net, options)
    if shortcuts == "long" and net.long_edges is None:
        raise GpuswError("the network has no long edges; set --shortcuts to far")
    extras = {"theory": _theory(net, model, options)} if theory else {}
    again: Any = functools.partial(
        sir.simulate,
        model=model,
        method=method,
        immune=people.immune(immune, net),
        risk=risk,
        campaign=dosing.build(campaign, net, people, immune),
        times=None if times is None else numbers(times, "--times"),
        **options,
        **vars(hardware),
    )
    record = record if reach is None and shortcuts is None else "history"
    began = time.perf_counter()
    runs = again(subject, record=record)
    report = _report(runs, major) | extras | {"seconds": time.perf_counter() - began}
    try:
        with files.together():
            if out is not None:
                (runs.to_csv if destinations.is_csv(out) else runs.save)(out)
            if nodes_out is not None:
                runs.to_csv(nodes_out, "nodes")
        if nodes_out is not None:
            note(f"each node's risk is in {nodes_out}")
        if reach is not None:
            when, chance = estimate.time_to_reach(runs, reach)
            report["reach"] = {
                "share": reach,
                "chance": estimate_json(chance),
                "time": when._asdict(),
            }
        if shortcuts is not None:
            shares = estimate.shortcut_share(runs, net, edges=shortcuts)._asdict()
            report["shortcuts"] = {name: values.tolist() for name, values in shares.items()}
    finally:  # A full disk must not cost the summary as well, nor a closed pipe the file.
        if json:
            print_json(report)
        else:
            title = ", ".join([f"{model} on {source.network}", *value_ranges(recorded(runs))])
            _print(report, title, names_method=bool(method or runs.parameters or "doses" in report))
    run.note_unfinished(runs)
    source.note_one_network(net, run.replicates_per_network)
    if plot is not None:
        from gpusw.cli import pictures

        expected = _curves(net, model, again.keywords) if theory else None
        pictures.outbreaks(runs, again, subject, net, plot, expected)


def _curves(net: Any, model: Any, options: dict[str, Any]) -> Any:
    from gpusw import theory
    from gpusw.pick.rules import as_rule
    from gpusw.pick.starts import group_of

    unknown = ("immune", "campaign", "initial", "susceptibility", "infectiousness")
    try:
        for name in filter(options.get, unknown):
            raise GpuswError(f"they know nothing of --{name}")
        sources = options.get("sources")
        count = 1 if sources is None else group_of(as_rule(sources, "sources", net), net, "").size
        return theory.curves(net, model, initial=count / net.num_nodes)
    except GpuswError as error:
        note(f"the picture has no curves from theory: {error}")
        return None


def _theory(net: Any, model: Any, options: dict[str, Any]) -> dict[str, float]:
    from gpusw import theory

    traits = {k: options[k] for k in ("susceptibility", "infectiousness") if k in options}
    figures = {
        function.__name__ + suffix: function(net, model, moment=moment, **traits)
        for function in (theory.r0, theory.herd_immunity)
        for moment, suffix in (("mean", ""), ("excess", "_excess"))
    }
    with contextlib.suppress(GpuswError):  # Only lasting immunity has a final-size relation.
        figures |= {} if traits else {"final_share": theory.final_size(net, model)}
    return figures


def _by_compartment(runs: Any, names: tuple[str, ...]) -> dict[str, Any]:
    """Of an ensemble, or of one of its groups."""
    return {name: {k: runs.mean(f"{k}:{name}")._asdict() for k in _TALLIES} for name in names}


def _report(runs: "Ensemble", major: float) -> dict[str, Any]:
    from gpusw.results.humps import USUAL, humps_of
    from gpusw.results.replicates import recorded

    report = runs.provenance
    for field in ("final_size",) if runs.record == "size" else ("final_size", "duration", "peak"):
        quantiles = dict(
            zip(map(str, _SHARES), runs.quantiles(field, _SHARES).tolist(), strict=True)
        )
        report[field] = runs.mean(field)._asdict() | {"quantiles": quantiles}
    report["major_outbreak"] = estimate_json(runs.major_outbreak(major)) | {"share": major}
    if humps := humps_of(recorded(runs), None if major == USUAL else major):
        report["two_humps"] = {"share": humps.share, "chance": humps.chance._asdict()}
        report["two_humps"] |= {"major_size": humps.size._asdict(), "text": str(humps)}
    report["unfinished"] = int((~runs.finished).sum())
    if "moves" in report["model"] and runs.record != "size":
        report["by_compartment"] = _by_compartment(runs, runs.compartments)
    if "doses" in recorded(runs).fields:
        report["doses"] = runs.mean("doses")._asdict()
    if "groups" in report:
        report["by_group"] = [
            {"group": name, "nodes": group.nodes, "final_size": group.mean()._asdict()}
            for name, group in runs.by_group.items()
        ]
    if "by_compartment" in report and "group_tallies" in recorded(runs).fields:
        for own, group in zip(report["by_group"], runs.by_group.values(), strict=True):
            own["by_compartment"] = _by_compartment(group, runs.compartments)
    if "risk" in report:
        report["by_node"] = {"label": runs.labels, "risk": runs.risk.tolist()}
    return report


def _print_parts(report: dict[str, Any]) -> None:
    if tallies := report.get("by_compartment"):
        means = [[name, *(each["mean"] for each in own.values())] for name, own in tallies.items()]
        say()
        shown = [row for row in means if row[1] or row[0] != "immune"]
        print_table([["compartment", "mean ever", "mean peak", "mean at the end"], *shown])
    if groups := report.get("by_group"):
        rows: list[list[object]] = [["group", "nodes", "mean final size", "std. error"]]
        for each in groups:
            mean, error = each["final_size"].values()
            name = "(unknown)" if each["group"] is None else str(each["group"])
            rows.append([name, each["nodes"], mean, float(f"{error:.2g}")])
        say()
        print_table(rows)
        if "by_compartment" in groups[0]:
            names = [row[0] for row in shown]
            ever = [[each["by_compartment"][k]["ever"]["mean"] for k in names] for each in groups]
            say()
            print_table(
                [
                    ["mean ever", *names],
                    *([row[0], *own] for row, own in zip(rows[1:], ever, strict=True)),
                ]
            )
    if nodes := report.get("by_node"):
        ranked = sorted(zip(*nodes.values(), strict=True), key=lambda pair: -pair[1])
        say()
        print_table([("most at risk", "risk"), *((str(a), b) for a, b in ranked[:_MOST_AT_RISK])])


def _print(report: dict[str, Any], title: str, names_method: bool) -> None:
    net = report["network"]
    timed = f", {report['contacts']['count']:,} contacts" if "contacts" in report else ""
    say(f"{title}: {net['nodes']:,} nodes, {net['edges']:,} edges{timed}")
    say(
        f"{checks.plural(report['replicates'], 'replicate')}, seed {report['seed']}; "
        f"{report['engine']} engine on {report['device']}, {report['seconds']:.2f} s"
        + f", by {report['method']}"
        * names_method
    )
    say()
    rows: list[list[object]] = [["", "mean", "std. error", "5%", "median", "95%"]]
    for field in ("final_size", "duration", "peak", "doses", "major_outbreak"):
        if figures := report.get(field):
            name = field.replace("_", " ")
            if "share" in figures:
                name += f" ({100 * figures['share']:g}% of nodes)"
            error = float(f"{figures['stderr']:.2g}")
            rows.append([name, figures["mean"], error, *figures.get("quantiles", {}).values()])
    print_table(rows)
    if bound := report["major_outbreak"].get("bound"):
        say(f"The chance of a major outbreak is {bound}.")
    if humps := report.get("two_humps"):
        say(humps["text"].capitalize() + ".")
    _print_parts(report)
    if reach := report.get("reach"):
        say(
            "{:g}% of nodes reached with chance {mean:.3g}, at a mean time of {value:.5g} "
            "(95% interval {low:.5g} to {high:.5g})".format(
                100 * reach["share"], **reach["chance"], **reach["time"]
            )
        )
        if bound := reach["chance"].get("bound"):
            say(f"That chance is {bound}.")
    if "theory" in report:
        say()
        print_table([(f"theory: {k.replace('_', ' ')}", v) for k, v in report["theory"].items()])
        say("Outbreaks can grow where r0 excess is above 1; r0 is for the first case only.")
        say("Theory ignores clustering and degree correlations.")
    if "shortcuts" in report:
        say()
        shares = list(enumerate(zip(*report["shortcuts"].values(), strict=True)))[1:]
        header = "steps from source", "infections", "through a shortcut", "std. error"
        print_table([header, *((steps, *row) for steps, row in shares)], left=0)
