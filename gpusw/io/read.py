"""`read_network`: find a file's format and hand it to that format's reader."""

import re
from collections.abc import Sequence
from typing import Any

from gpusw._support import checks, stamps
from gpusw._support.checks import show
from gpusw.errors import GpuswError, option
from gpusw.io import source as sources
from gpusw.io.parsed import Options, Parsed, to_network
from gpusw.network.core import Network, parts_of, revised
from gpusw.network.roles import listed_columns
from gpusw.network.simplify import MERGES

_TABLES = ("edgelist", "csv", "matrix", "incidence", "bipartite", "groups", "adjlist", "sif")
FORMATS = (*_TABLES, "matrixmarket", "gml", "graphml", "gexf", "pajek", "parquet", "multiplex")
_PACKED = r"(\.(gz|bz2|xz))*$"
_SUFFIXES = {
    "adjlist": "adjlist",
    "mtx": "matrixmarket",
    "gml": "gml",
    "graphml": "graphml",
    "gexf": "gexf",
    "paj": "pajek",
    "edges": "edgelist",
    "edgelist": "edgelist",
    "sif": "sif",
}
_COMMENTS = rb"(?:\s*+[%#][^\n]*+)*+\s*+"
_SIGNATURES = {
    "matrixmarket": rb"(?i)\s*%+\s*MatrixMarket",
    "graphml": rb"(?s)\s*<.*?(?<=<)(\w+:)?graphml\b",
    "gexf": rb"(?s)\s*<.*?(?<=<)(\w+:)?gexf\b",
    "pajek": rb"(?i)" + _COMMENTS + rb"\*(vertices|network)\b",
    "gml": rb"(?i)" + _COMMENTS + rb'(?:\w++\s++(?:"[^"]*+"|[\d.]++)\s++){0,9}graph\s*\[',
}
_UNSUPPORTED = {
    rb"(?i)\s*<(\?xml|!doctype|html)": "HTML, or XML that is neither GraphML nor GEXF",
    rb'\s*(\{\s*"|\[\s*[\[{])': "JSON",
    rb'(?i)\s*(strict\s+)?(di)?graph\s*("[^"]*"|\w+)?\s*\{': "Graphviz DOT",
    rb"(?i)\s*dl\s+n\w*\s*=": "UCINET DL",
    rb"(?i)\s*nodedef>": "GDF",
    rb"(c( [^\n]*)?\n)*p \w+ \d+ \d+": "DIMACS",
    rb"version https://git-lfs": "a Git LFS pointer, not the file itself",
}


@checks.keywords
def read_network(
    source: sources.Source,
    *,
    format: str | None = None,
    directed: bool = False,
    weights: bool | str = False,
    positions: bool = False,
    merge: str | None = None,
    columns: Sequence[str | int] | str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    comments: str | None = None,
    skip_rows: int = 0,
    encoding: str | None = None,
    drop_zeros: bool | None = None,
    drop_markers: bool | None = None,
    nodes: Any = None,
    node_columns: Sequence[str] | None = None,
    layers: Any = None,
) -> Network:
    """Read a network from a path, an open file, or "-" for standard input.

    The content may be packed with gzip, bzip2 or xz. Whatever was merged, dropped or assumed is
    given in a `GpuswWarning` and in ``net.notes``. A native file comes back exactly as written.

    Parameters
    ----------
    format
        "edgelist" or "csv", "matrix", "incidence", "bipartite", "groups", "adjlist", "sif",
        "matrixmarket", "gml", "graphml", "gexf", "pajek", "parquet" or "multiplex". By default
        the content decides.
    directed, weights, positions
        Keep these. `weights` may name the column or attribute that holds them.
    merge
        How the weights of a repeated edge combine: "sum", "mean", "min" or "max". "count" reads
        no weights, and gives each edge the number of its rows.
    columns
        The source, target and optionally weight columns, by name or by number from 1. An id in
        several columns is written as "house+person". Text such as "2,3" serves too.
    header, delimiter, decimal, comments, skip_rows
        For delimited text, where the guess is wrong or refused: whether there is a header, the
        character between fields, the decimal mark, the characters that start a comment, and the
        number of lines to pass over.
    encoding
        For text that is neither UTF-8, UTF-16 nor Windows-1252.
    drop_zeros, drop_markers
        Leave out the edges of weight 0; and negative ids or words such as NA, with their rows. By
        default they stay, with a warning. False keeps them without one.
    nodes, node_columns
        A table of attributes with a row for each node: a file or a DataFrame. `node_columns` names
        a file's columns, if it has no header. GML, GraphML and GEXF bring their own attributes.
    layers
        The names of a multiplex file's layers: a file with an id and a name on each line, a list
        or a dict. It implies that format, whose `columns` are the layer and the two nodes.

    Examples
    --------
    >>> import io
    >>> read_network(io.StringIO("source,target\\nNew York,Los Angeles")).labels
    ('Los Angeles', 'New York')
    """
    for key, value, valid in (
        ("format", format, FORMATS),
        ("merge", merge, MERGES),
        ("decimal", decimal, ".,"),
    ):
        if value is not None:
            checks.choice(key, value, valid)
    columns = listed_columns(columns)
    if columns is not None and (not isinstance(columns, Sequence) or len(columns) not in (2, 3)):
        raise GpuswError(f"columns must list source, target and maybe weight, got {show(columns)}")
    if node_columns is not None and nodes is None:
        raise GpuswError(
            f"{option('node_columns')} names the columns of a table of attributes; set "
            f"{option('nodes')} too"
        )
    if layers is not None:
        format = checks.choice("format for layers", format or "multiplex", ["multiplex"])
    options = Options(
        directed=bool(directed),
        weights=merge != "count" and (weights or len(columns or ()) == 3),
        positions=positions,
        merge=merge,
        columns=columns,
        header=header,
        delimiter=delimiter,
        decimal=decimal,
        comments=comments,
        skip_rows=checks.integer("skip_rows", skip_rows),
        drop_zeros=None if drop_zeros is None else checks.boolean("drop_zeros", drop_zeros),
        drop_markers=None if drop_markers is None else checks.boolean("drop_markers", drop_markers),
    )
    name = sources.name_of(source)
    with stamps.reading(name):
        data = sources.read_bytes(source, lambda head: _has_no_lines(head, format, name))
        if format == "parquet" or (format is None and sources.is_parquet(data)):
            from gpusw.io.parquet import read_parquet

            net = read_parquet(data, options)
        elif format == "multiplex":
            from gpusw.io.multiplex import read_multiplex

            net = read_multiplex(sources.clean_text(data, encoding, options.notes), options, layers)
        else:
            data = sources.clean_text(data, encoding, options.notes)
            parsed = _parse(data, format or _guess(data, name), options)
            del data
            net = to_network(parsed, options)
    if notes := parts_of(net).notes:
        checks.warn(f"{name!r}: {'; '.join(notes)}")
    if nodes is not None:
        from gpusw.io.nodetable import with_node_table

        net = with_node_table(net, nodes, node_columns)
    return (
        net
        if parts_of(net).origin
        else revised(net, origin={"file": sources.without_folders(name)})
    )


def suffix_of(name: str) -> str:
    return re.sub(_PACKED, "", name.lower()).rpartition(".")[2]


def _guess(data: bytes, name: str) -> str | None:
    """The format, or None for delimited text whose layout must decide."""
    head = data[: 1 << 16]
    for format, signature in _SIGNATURES.items():
        if re.match(signature, head):
            return format
    for signature, kind in _UNSUPPORTED.items():
        if re.match(signature, head):
            raise GpuswError(f"it is {kind}; give an edge list, GraphML or another listed format")
    return _SUFFIXES.get(suffix_of(name))


def _has_no_lines(head: bytes, format: str | None, name: str) -> bool:
    """Whether a file that starts like this may be one line of any length."""
    head = head[: 1 << 16].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")  # In any encoding.
    return head.startswith(b"PAR1") or (format or _guess(head, name)) in ("gml", "graphml", "gexf")


def _parse(data: bytes, format: str | None, options: Options) -> Parsed:
    # Readers load on demand: Arrow and SciPy take longer to import than most files take to read.
    if format in ("gml", "graphml", "gexf", "pajek"):
        from gpusw.io import gml, markup, pajek

        if options.columns is not None:
            raise GpuswError(f"it is {format}, which has no columns; leave out that option")
        readers = {"gml": gml.read_gml, "graphml": markup.read_graphml, "gexf": markup.read_gexf}
        return readers.get(format, pajek.read_pajek)(data, options)
    from gpusw.io import edgelist, lists, market, matrix, rows

    by_line = {
        "groups": lists.read_groups,
        "adjlist": lists.read_adjacency_list,
        "sif": lists.read_sif,
    }
    if format in by_line:
        return by_line[format](data, options)
    if format == "matrixmarket":
        return market.read_market(data, options)
    table = rows.Table(data, options)
    if format in ("incidence", "bipartite"):
        return matrix.read_rectangular(table, options, both_kinds=format == "bipartite")
    # The comments of KONECT, SNAP and our own files say that edges follow.
    listed = re.match(
        r"%\s*(sym|asym|bip)\b|#\s*((Undirected|Directed) graph|Nodes:)",
        "".join(table.preamble[:1]),
    )
    if format == "matrix" or (format != "edgelist" and options.columns is None and not listed):
        parsed = matrix.read_matrix(table, options, guessing=format != "matrix")
        if parsed is not None:
            return parsed
    return edgelist.read_edge_table(table, options)
