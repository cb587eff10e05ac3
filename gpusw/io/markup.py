"""GraphML and GEXF, read as a stream of XML elements."""

import re
from collections.abc import Callable
from xml.parsers import expat

from gpusw._support.checks import show
from gpusw.errors import GpuswError
from gpusw.io.parsed import Options, Parsed, Records, value_of
from gpusw.io.source import MAX_DEPTH
from gpusw.network.attributes import Value

_Attributes = dict[str, str]


def _walk(
    data: bytes,
    root: str,
    opened: Callable[[str, _Attributes], None],
    closed: Callable[[str, _Attributes, str], None],
) -> None:
    """Call back with each element's name, less its prefix, its attributes, and at last its text."""
    parser = expat.ParserCreate("utf-8")  # Already decoded, whatever the declaration says.
    parser.buffer_text = True
    stack: list[tuple[str, _Attributes, list[str]]] = []
    graphs = 0

    def start(name: str, attributes: _Attributes) -> None:
        nonlocal graphs
        name = name.rpartition(":")[2]
        if not stack and name != root:
            raise GpuswError(f"its root element is {show(name)}, not {root}; give a network file")
        if len(stack) == MAX_DEPTH:
            raise GpuswError(f"its elements nest over the limit of {MAX_DEPTH} deep; flatten them")
        if (graphs := graphs + (name == "graph" and len(stack) == 1)) > 1:
            raise GpuswError("it holds several graphs; give a file with one")
        stack.append((name, attributes, []))
        opened(name, attributes)

    def end(_: str) -> None:
        name, attributes, text = stack.pop()
        closed(name, attributes, "".join(text))

    def refuse(*_: object) -> None:
        raise GpuswError("it declares XML entities, which can expand without limit; remove them")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda text: stack[-1][2].append(text)
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    try:
        parser.Parse(data.lstrip(), True)
    except expat.ExpatError as error:
        raise GpuswError(f"the XML is broken ({error}); mend it, or export it again") from None


def read_graphml(data: bytes, options: Options) -> Parsed:
    records = Records(options)
    keys: dict[str | None, str] = {}
    declared: dict[str | None, _Attributes] = {}
    known: list[dict[str, Value]] = [{}]  # As `items`. The first holds the defaults.
    defaults: dict[str, _Attributes] = {"node": {}, "edge": {}}
    items: list[_Attributes] = [{}]  # A stack, as a node can hold a graph.
    directed = [False]
    key: _Attributes = {}

    def opened(name: str, attributes: _Attributes) -> None:
        nonlocal key
        if name in defaults:
            items.append(dict(defaults[name]))
            known.append(dict(known[0]) if name == "node" else {})
        elif name == "key":
            key = declared[attributes.get("id")] = attributes
            keys[key.get("id")] = key.get("attr.name", key.get("id", "")).lower()
        elif name == "graph":
            directed.append(attributes.get("edgedefault") == "directed")
        elif name == "hyperedge":
            raise GpuswError("it has hyperedges; list their members in a file of format 'groups'")
        elif name == "Geometry":  # Where yEd keeps positions.
            items[-1].update({axis: attributes[axis] for axis in "xy" if axis in attributes})

    def keep(into: dict[str, Value], key: _Attributes, text: str) -> None:
        if "yfiles.type" not in key and key.get("for", "all") in ("node", "all") and "id" in key:
            kind = key.get("attr.type", "string")
            into[key.get("attr.name", key["id"])] = value_of(
                text if kind == "string" else text.strip(), kind
            )

    def closed(name: str, attributes: _Attributes, text: str) -> None:
        if name == "data":
            if len(known) > 1:
                keep(known[-1], declared.get(attributes.get("key"), {}), text)
            items[-1][keys.get(attributes.get("key"), attributes.get("key", ""))] = text.strip()
        elif name == "default" and key:
            keep(known[0], key, text)
            for kind, values in defaults.items():
                if key.get("for", "all") in (kind, "all"):
                    values[keys[key.get("id")]] = text.strip()
        elif name == "node":
            item = items.pop()
            label = item.get("name", item.get("label"))
            records.node(attributes.get("id"), item, label, known.pop())
        elif name == "edge":
            known.pop()
            arc = attributes.get("directed", str(directed[-1])).lower() in ("true", "1")
            records.edge(attributes.get("source"), attributes.get("target"), items.pop(), not arc)
        elif name == "graph":
            directed.pop()

    _walk(data, "graphml", opened, closed)
    # Ids are the names, unless the writer only numbered the nodes, as igraph does.
    numbered = all(re.fullmatch(r"n\d+", key) for key in records.places)
    return records.parsed(use_labels=numbered and b"<!-- gpusw network" not in data[:200])


def read_gexf(data: bytes, options: Options) -> Parsed:
    records = Records(options)
    titles: dict[tuple[str, str | None], str] = {}
    items: list[tuple[str, _Attributes]] = [("graph", {})]
    default_type = declaring = ""
    declared: dict[str | None, _Attributes] = {}  # The nodes' attributes.
    known: list[dict[str, Value]] = [{}]  # A stack. The first holds the defaults.
    last: _Attributes = {}

    def keep(into: dict[str, Value], key: _Attributes, text: str) -> None:
        into[key.get("title") or key.get("id", "")] = value_of(text, key.get("type", "string"))

    def opened(name: str, attributes: _Attributes) -> None:
        nonlocal default_type, declaring, last
        kind, item = items[-1]
        if name in ("node", "edge"):
            items.append((name, dict(attributes)))
            known.append(dict(known[0]))
        elif name == "graph":
            default_type = attributes.get("defaultedgetype", "undirected")
            if attributes.get("mode") == "dynamic":
                options.notes.append("the graph changes with time; kept the edges of all times")
        elif name == "attributes":
            declaring = attributes.get("class", "node")
        elif name == "attribute":
            titles[declaring, attributes.get("id")] = attributes.get("title", "").lower()
            last = attributes
            declared.update({last.get("id"): last} if declaring == "node" else {})
        elif name == "attvalue":
            key = attributes.get("for", attributes.get("id", ""))
            item[titles.get((kind, key), key)] = attributes.get("value", "")
            if kind == "node":
                keep(known[-1], declared.get(key, {"id": key}), attributes.get("value", ""))
        elif name == "position":
            item.update(attributes)

    def closed(name: str, attributes: _Attributes, text: str) -> None:
        if name == "default" and declaring == "node":
            keep(known[0], last, text.strip())
        elif name == "node":
            records.node(attributes.get("id"), items.pop()[1], attributes.get("label"), known.pop())
        elif name == "edge":
            known.pop()
            mutual = attributes.get("type", default_type) != "directed"
            item = {"weight": "1"} | items.pop()[1]  # The default that the format defines.
            records.edge(attributes.get("source"), attributes.get("target"), item, mutual)

    _walk(data, "gexf", opened, closed)
    return records.parsed()
