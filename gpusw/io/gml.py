"""GML: nested lists of keys and values."""

import html
import re
from collections.abc import Iterator
from html.entities import html5

from gpusw._support.checks import show
from gpusw.errors import GpuswError
from gpusw.io.parsed import Options, Parsed, Records, value_of
from gpusw.io.source import MAX_DEPTH
from gpusw.network.attributes import Value

_TOKEN = re.compile(r'"[^"]*"|[\[\]"]|#[^\n]*|[^\s\[\]"]+')
_KEY = re.compile(r"[A-Za-z_][\w.-]*")


def _unescape(text: str) -> str:
    """Only whole entities: HTML's own rule would find one in "R&notes"."""

    def decoded(entity: re.Match[str]) -> str:
        return (
            html.unescape(entity[0]) if entity[0][1] == "#" else html5.get(entity[0][1:], entity[0])
        )

    return re.sub(r"&(#[0-9]{1,8}|#[xX][0-9a-fA-F]{1,8}|\w+);", decoded, text)


def _pairs(text: str) -> Iterator[tuple[tuple[str, ...], str, str | None]]:
    """(enclosing keys, key, value) for each value, with None for the value as a list ends.

    Text keeps its quotes. Only the enclosing keys are in lower case.
    """
    path: tuple[str, ...] = ()
    key = None
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token[0] == "#":
            continue
        if key is None and token == "]" and path:
            yield path[:-1], path[-1], None
            path = path[:-1]
        elif key is None and _KEY.fullmatch(token):
            key = token
        elif key is not None and token == "[":
            path, key = (*path, key.lower()), None
            if len(path) > MAX_DEPTH:
                raise GpuswError(f"its lists nest over the limit of {MAX_DEPTH} deep; flatten them")
        elif key is not None and token not in ']"':
            yield path, key, token
            key = None
        else:
            line = text.count("\n", 0, match.start()) + 1
            expected = "a key" if key is None else f"a value for {show(key)}"
            raise GpuswError(f"line {line}: expected {expected}, found {show(token)}; mend the GML")
    if path or key:
        raise GpuswError("the GML ends in the middle; the file may be cut short, so copy it again")


def read_gml(data: bytes, options: Options) -> Parsed:
    records, directed, graphs = Records(options), False, 0
    item: dict[str, str] = {}
    known: dict[str, Value] = {}
    for path, title, token in _pairs(data.decode()):
        key, quoted = title.lower(), token is not None and token[0] == '"'
        value = _unescape(token[1:-1]) if token and quoted else token
        if not path:
            graphs += key == "graph" and value is None
        elif path[0] != "graph":
            continue
        elif value is not None and len(path) == 1:
            directed = value.lower() in ("1", "true") if key == "directed" else directed
        elif value is not None and (len(path) == 2 or (path[2:] == ("graphics",) and key in "xyz")):
            if key in item and key in ("id", "source", "target"):
                raise GpuswError(f"a {path[1]} has two values for {key}; mend the GML")
            item[key] = value
            if path[1:] == ("node",) and key != "id":
                known[title] = value_of(value, "string" if quoted else "number")
        elif value is None and len(path) == 1:
            if key == "node":
                records.node(item.get("id"), item, item.get("label", item.get("name")), known)
            elif key == "edge":
                records.edge(item.get("source"), item.get("target"), item, True)
            item, known = {}, {}
    if graphs != 1:
        raise GpuswError(f"it holds {graphs} GML graphs; give a file with one")
    parsed = records.parsed()
    parsed.mutual = not directed
    return parsed
