"""`gpusw metrics`, `gpusw far-edges` and `gpusw generate`."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from gpusw._support import checks, files
from gpusw.cli import destinations
from gpusw.cli.options import Hardware, Json, NetworkInput, Plot, Seed
from gpusw.cli.output import note, print_json, print_table, say
from gpusw.errors import GpuswError

if TYPE_CHECKING:
    from gpusw.network.core import Network

_LONG = 120  # Seconds.


def _warn_if_long(seconds: float, what: str) -> None:
    if seconds > _LONG:
        span = f"{seconds / 60:,.0f} minutes" if seconds < 7200 else f"{seconds / 3600:,.0f} hours"
        note(f"{what} may take roughly {span} on one CPU core; --samples 1000 gives an estimate")


def _report(figures: dict[str, Any], net: "Network", json: bool) -> None:
    if net.seed is not None:
        figures.setdefault("seed", net.seed)
    if json:
        print_json(figures | {"hash": net.hash})
        return
    rows = []
    for name, value in figures.items():
        for part, each in value.items() if isinstance(value, dict) else [("", value)]:
            title = f"{name} {part}".replace("_", " ").strip()
            rows += [] if each is None else [(title, str(each) if "seed" in title else each)]
    print_table(rows)


def metrics(
    *,
    samples: Annotated[
        int | None, Option(help="Estimate distances from this many sources.")
    ] = None,
    small_world: Annotated[
        bool, Option("--small-world", help="Add random and lattice references, sigma and omega.")
    ] = False,
    null: Annotated[
        str, Option(help="The random reference: erdos-renyi or degrees.")
    ] = "erdos-renyi",
    references: Annotated[int, Option(help="How many random references to average.")] = 10,
    low_degree: Annotated[
        str, Option(help="Clustering below degree 2: zero, skip or density.")
    ] = "zero",
    disconnected: Annotated[str, Option(help="Distances: warn, pairs, largest or error.")] = "warn",
    seed: Seed = None,
    json: Json = False,
    plot: Plot = None,
    hardware: Hardware,
    source: NetworkInput,
) -> None:
    """Measure a network: degrees, components, clustering and distances."""
    destinations.declare(None, plot)
    from gpusw import metrics as measure
    from gpusw import spatial
    from gpusw._measure.search import rough_seconds
    from gpusw.engines import select_engine
    from gpusw.network.core import topology_of

    checks.choice("null", null, ("erdos-renyi", "degrees"))
    checks.integer("references", references, 1)
    net = source.load(seed := checks.seed(seed))
    sources = min(samples or net.num_nodes, net.num_nodes) * (2 + references if small_world else 1)
    runner, bar = select_engine(**vars(hardware)), sys.stderr.isatty()
    _warn_if_long(rough_seconds(topology_of(net), sources, runner), "the distances")
    figures, distances = measure.summary_and_histogram(
        net, runner, samples, seed, low_degree, disconnected, bar
    )
    if net.positions is not None and net.num_nodes:
        figures["closeness"] = spatial.closeness(net)
    if small_world:
        options = {"samples": samples, "seed": seed, "low_degree": low_degree, **vars(hardware)}
        options["disconnected"] = disconnected
        figures |= measure.small_world(net, null=null, references=references, **options)._asdict()
    _report(figures, net, json)
    if plot is not None:
        from gpusw.cli import pictures

        pictures.structure(net, distances, plot)


def far_edges(
    *,
    order: Annotated[
        int, Option(help="Far: no simple path of ORDER + 1 edges joins the ends.")
    ] = 1,
    max_order: Annotated[int | None, Option(help="Also find minimal orders up to this.")] = None,
    samples: Annotated[int | None, Option(help="Estimate the share from this many edges.")] = None,
    out: Annotated[str | None, Option(help="Write a row for each edge to this CSV file.")] = None,
    seed: Seed = None,
    json: Json = False,
    plot: Plot = None,
    hardware: Hardware,
    source: NetworkInput,
) -> None:
    """Find the far edges: those whose ends have no other short path between them."""
    destinations.declare(out, plot)
    if samples is not None and (out, max_order, plot) != (None, None, None):
        raise GpuswError("--samples gives only the share; leave out --out, --max-order and --plot")
    from gpusw import faredge
    from gpusw._measure.paths import rough_seconds
    from gpusw._support.estimates import note_of
    from gpusw._support.spreadsheet import as_text, write_csv

    for name, value in (("order", order), ("max_order", max_order)):
        checks.integer(name, 1 if value is None else value, 1, faredge.MAX_ORDER)
    net = source.load(seed := checks.seed(seed))
    figures: dict[str, Any] = {"nodes": net.num_nodes, "edges": net.num_edges, "order": order}
    if samples is not None:
        share = faredge.sampled_fraction(net, order, samples=samples, seed=seed)
        figures |= {"fraction": share.mean, "fraction_stderr": share.stderr, "seed": seed}
        figures |= {"fraction_bound": bound} if (bound := note_of(share)) else {}
        return _report(figures, net, json)

    if (highest := max(order, max_order or 1)) > 1:
        _warn_if_long(
            rough_seconds(faredge.undirected_topology(net), net.num_edges, highest), "the search"
        )
    columns = {"far": faredge.far_edges(net, order, **vars(hardware)).int()}
    count = int(columns["far"].sum())
    figures |= {"far_edges": count, "fraction": count / net.num_edges if net.num_edges else None}
    if max_order is not None:
        columns["minimal_order"] = faredge.minimal_order(net, max_order, **vars(hardware))
        none, *counts = columns["minimal_order"].bincount(minlength=max_order + 1).tolist()
        figures["minimal_order"] = {**dict(enumerate(counts, 1)), "none": none}
    if out is not None:
        names = list(map(as_text, net.labels))
        ends = (map(names.__getitem__, side) for side in net.edges.T.tolist())
        rows = zip(*ends, *(column.tolist() for column in columns.values()), strict=True)
        with files.atomic_output(out) as stream:
            write_csv(stream, ["source", "target", *columns], rows)
    _report(figures, net, json)
    if plot is not None:
        from gpusw.cli import pictures

        pictures.network(net, "far" if order == 1 else columns["far"].bool(), plot)


def generate(
    *,
    out: Annotated[str, Option(help="Ends in .gpusw (lossless), .txt, .csv or .graphml.")],
    out_format: Annotated[str | None, Option(help="native, edgelist, csv or graphml.")] = None,
    largest_component: Annotated[
        bool, Option("--largest-component", help="Keep only the largest component.")
    ] = False,
    rewire: Annotated[
        float | None, Option(help="Shuffle edges and keep degrees: swaps to try for each edge.")
    ] = None,
    seed: Seed = None,
    json: Json = False,
    plot: Plot = None,
    source: NetworkInput,
) -> None:
    """Build a recipe, or convert a file, and write the network."""
    destinations.declare(out, plot)
    from gpusw import graphs, write_network
    from gpusw.io.write import settle_format
    from gpusw.network.core import parts_of, revised

    out_format = settle_format(out, out_format)
    net = source.load(seed := checks.seed(seed))
    if largest_component:
        net = revised(
            graphs.largest_component(net), origin=parts_of(net).origin | {"largest_component": True}
        )
    if rewire is not None:
        net = graphs.rewired(net, rewire, seed=seed)
    write_network(net, out, format=out_format)
    if not json:
        say(f"wrote {out}")
    _report({"nodes": net.num_nodes, "edges": net.num_edges}, net, json)
    if plot is not None:
        from gpusw.cli import pictures

        pictures.network(net, None if net.long_edges is None else "long", plot)
