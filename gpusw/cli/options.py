"""Options that several commands share, and how their text becomes objects."""

import dataclasses
import inspect
import os
import re
from collections.abc import Container
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from gpusw.cli.output import note
from gpusw.errors import GpuswError

if TYPE_CHECKING:
    from gpusw.network.core import Network

NODES_HELP = (
    "Labels such as 1,2,3 or '[1 2 3]'; file:PATH; positions:0,1; or a rule with a count or a "
    "percentage: random:5, degree:2%, far-edges:5, neighbours:5, best:5, "
    "barriers:12,width=2, "
    "near:label=7,steps=2, region:x=0,y=0,radius=3, score:5,file=PATH, "
    "where:class=1A."
)
Seed = Annotated[int | None, Option(help="From 0 to 2^64 - 1; drawn and reported if left out.")]
Confidence = Annotated[float, Option(help="The level of the intervals.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Plot = Annotated[str | None, Option(metavar="FILE", help="Draw a picture: .png, .svg or .pdf.")]


@dataclass
class Hardware:
    device: Annotated[
        str, Option(help="auto, cpu, cuda, cuda:N, or several cards: cuda:0,cuda:1 or all.")
    ] = "auto"
    engine: Annotated[str, Option(help="auto, numba, triton or torch.")] = "auto"
    threads: Annotated[int | None, Option(help="CPU threads; by default as many as torch.")] = None


@dataclass
class NetworkInput:
    network: Annotated[
        str,
        Argument(
            metavar="NETWORK",
            help="A file, - for standard input, or a recipe such as "
            "watts-strogatz:n=1000,k=10,p=0.01.",
        ),
    ]
    format: Annotated[
        str | None,
        Option(
            help="The file's format: edgelist, csv, matrix, incidence, bipartite, groups, adjlist, "
            "sif, matrixmarket, gml, graphml, gexf, pajek, parquet or multiplex. By default its "
            "content decides."
        ),
    ] = None
    directed: Annotated[bool, Option("--directed", help="Keep the file's directions.")] = False
    weights: Annotated[bool, Option("--weights", help="Keep the file's weights.")] = False
    positions: Annotated[bool, Option("--positions", help="Keep the file's positions.")] = False
    merge: Annotated[
        str | None,
        Option(help="Weights of repeated edges: sum, mean, min or max; or count the rows."),
    ] = None
    columns: Annotated[
        str | None,
        Option(
            help="SOURCE,TARGET[,WEIGHT], by name or by number from 1; A+B joins two. For contacts "
            "TIME,A,B or START,END,A,B, and for layers LAYER,A,B."
        ),
    ] = None
    header: Annotated[
        bool | None, Option("--header/--no-header", help="Whether the table has a header.")
    ] = None
    delimiter: Annotated[str | None, Option(help="A character, tab or space.")] = None
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,")] = None
    comments: Annotated[str | None, Option(help="The characters that start a comment.")] = None
    skip_rows: Annotated[int, Option(help="Lines to pass over at the top of the table.")] = 0
    encoding: Annotated[str | None, Option(help="The text's encoding, such as cp1251.")] = None
    drop_zeros: Annotated[
        bool | None, Option("--drop-zeros/--no-drop-zeros", help="Leave out edges of weight 0.")
    ] = None
    drop_markers: Annotated[
        bool | None,
        Option(
            "--drop-markers/--no-drop-markers", help="Leave out negative ids, and words such as NA."
        ),
    ] = None
    nodes: Annotated[
        str | None, Option(metavar="FILE", help="A table of attributes, with a row for each node.")
    ] = None
    node_columns: Annotated[
        str | None, Option(help="Names for its columns, if it has no header: id,class,sex.")
    ] = None
    layers: Annotated[
        str | None, Option(metavar="FILE", help="Read a multiplex list, with these layers' names.")
    ] = None

    add_edge: Annotated[
        list[str] | None,
        Option(metavar="A,B", help="Join these two nodes, with weight 1; repeatable."),
    ] = None

    def is_recipe(self) -> bool:
        from gpusw import graphs  # noqa: F401  (It registers the generators.)
        from gpusw._generate.recipes import GENERATORS

        named = self.network in GENERATORS or re.match(r"[\w-]{2,}:(?![/\\])", self.network)
        return bool(named) and not os.path.exists(self.network)

    def load(self, seed: int) -> "Network":
        from gpusw import graphs
        from gpusw.io.nodelist import parse_nodes

        net = self._opened().build(seed=seed) if self.is_recipe() else self._opened()
        for remark in net.notes if self.is_recipe() else ():
            note(remark)
        edges = [parse_nodes(text, net, []) for text in self.add_edge or ()]
        if any(len(ends) != 2 for ends in edges):
            raise GpuswError("--add-edge takes two labels, as in 50,67")
        weights = None if net.weights is None else [1] * len(edges)
        return graphs.add_edges(net, edges, weights=weights) if edges else net

    def open(self) -> Any:
        """The recipe, or the file's network."""
        if not self.is_recipe():
            return self.load(seed=0)
        if self.add_edge:
            raise GpuswError("--add-edge is for one network; save that with gpusw generate first")
        return self._opened()

    def note_one_network(self, net: "Network", replicates_per_network: int | None) -> None:
        if self.is_recipe() and net.seed is not None and not replicates_per_network:
            note(
                "the errors are for one network of this recipe; add --replicates-per-network to "
                "cover them all"
            )

    def _opened(self) -> Any:
        import gpusw

        if self.is_recipe():
            self.given(allowed=(), kind="recipes")
            return gpusw.graphs.recipe(self.network)
        return gpusw.read_network(self.network, **self.given())

    def contacts(self, **more: Any) -> Any:
        import gpusw

        if self.is_recipe():
            raise GpuswError("the contact-sir model needs a file of timed contacts, not a recipe")
        if self.add_edge:
            raise GpuswError("--add-edge is for static networks, not contacts; leave it out")
        allowed = inspect.signature(gpusw.read_contacts).parameters
        return gpusw.read_contacts(self.network, **self.given(allowed, "contacts"), **more)

    def given(self, allowed: Container[str] | None = None, kind: str = "") -> dict[str, Any]:
        options = dataclasses.asdict(self)
        del options["network"], options["add_edge"]
        options = {k: value for k, value in options.items() if value != getattr(NetworkInput, k)}
        for name in (each for each in options if allowed is not None and each not in allowed):
            what = "static networks" if kind == "contacts" else "files"
            raise GpuswError(f"--{name.replace('_', '-')} is for {what}, not {kind}; leave it out")
        return options


def nodes_option(text: str, net: "Network", flag: str) -> Any:
    from gpusw.pick.text import parse_pick

    return parse_pick(text, net, flag)
