"""Pajek: numbered vertices, then sections of arcs, edges, lists or a matrix."""

import re

import numpy as np

from gpusw._support import memory
from gpusw._support.checks import show
from gpusw.errors import GpuswError, marked
from gpusw.io.parsed import Options, Parsed, count, is_zero, number, typed
from gpusw.network.simplify import check_size

_FIELD = re.compile(r'"((?:\\"(?=[^"]*")|[^"])*)"|(\S+)')
# What may follow a vertex's label: a coordinate, a time, a shape or a drawing option.
_DRAWING = re.compile(
    r"(?i)[-+.\d][-+.,\de]*|\[.*|ellipse|box|diamond|triangle|cross|empty|house|man|woman"
    r"|s_size|[xy]_fact|phi|[rq]|[ibl]c|bw|l[ar]|lphi|fos|font|shape|url"
)
_LINKS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")
# The other objects of a project file, each with a vertex list of its own.
_OTHER = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")


class _Reader:
    def __init__(self, options: Options) -> None:
        self.options, self.section = options, ""
        self.size: int | None = None
        self.first_side = 0  # Of a two-mode network.
        self.labels: dict[int, str] = {}
        self.positions: dict[int, list[float]] = {}
        self.edges: list[tuple[int, int, float, bool]] = []
        self.zeros: list[int] = []  # The edges of weight 0.
        self.cells = 0

    def shape(self) -> tuple[int, int]:
        assert self.size is not None
        return self.first_side or self.size, self.size - self.first_side

    def vertex(self, text: str) -> int:
        place = count(text, "a vertex")
        if not 1 <= place <= (self.size or 0):
            raise GpuswError(
                f"vertex {place} is outside 1 to {self.size}; mend the *Vertices count"
            )
        return place - 1

    def end_section(self) -> None:
        if self.section == "*matrix" and self.cells != np.prod(self.shape()):
            raise GpuswError(f"the matrix has {self.cells} entries, not {self.shape()}; mend it")

    def begin_section(self, fields: list[str]) -> None:
        self.end_section()
        name, self.cells = fields[0].lower(), 0
        if name == "*vertices" and self.section in _OTHER:
            return
        if name == "*vertices":
            if self.size is not None:
                raise GpuswError("a second network starts here; give a file with one")
            self.size = count("".join(fields[1:2]), "the number of vertices")
            check_size(self.size)
            memory.require(40 * self.size, f"holding {self.size:,} nodes", "check the count")
            if fields[2:] and fields[2].isdigit():
                self.first_side = min(count(fields[2], "the first mode's size"), self.size)
        elif name not in (*_LINKS, *_OTHER, "*network"):
            raise GpuswError(f"unknown section {show(fields[0])}; use one of {', '.join(_LINKS)}")
        elif name in _LINKS and self.size is None:
            raise GpuswError(f"{fields[0]} comes before *Vertices; add that line")
        self.section = name

    def describe_vertex(self, line: str) -> None:
        fields = [bare or quoted.replace('\\"', '"') for quoted, bare in _FIELD.findall(line)]
        while '"' not in line and len(fields) > 2 and not _DRAWING.fullmatch(fields[2]):
            fields[1:3] = [" ".join(fields[1:3])]  # A label with spaces that lacks its quotes.
        place = self.vertex(fields[0])
        if place in self.labels:
            raise GpuswError(f"vertex {place + 1} is listed twice; is an *Edges line missing?")
        self.labels[place] = "".join(fields[1:2]) or fields[0]
        if self.options.positions and len(fields) > 3:
            axes = fields[2:5] if re.match(r"[-.\d]", "".join(fields[4:5])) else fields[2:4]
            self.positions[place] = [number(axis, "a coordinate") for axis in axes]

    def take(self, line: str) -> None:
        fields, mutual = line.split(), self.section.startswith("*edges")
        if line.startswith("*"):
            self.begin_section(fields)
        elif self.section == "*vertices":
            self.describe_vertex(line)
        elif self.section in ("*arcs", "*edges"):
            fields = fields[1:] if fields[0].endswith(":") else fields  # A relation's number.
            if len(fields) < 2:
                raise GpuswError("an edge needs two vertices; mend the line")
            weight = number(fields[2], "the weight") if self.options.weights and fields[2:] else 1
            if fields[2:] and is_zero(fields[2]):
                self.zeros.append(len(self.edges))
            self.edges.append((self.vertex(fields[0]), self.vertex(fields[1]), weight, mutual))
        elif self.section.endswith("list"):
            first, *others = (self.vertex(field.removeprefix("-")) for field in fields)
            self.edges += [(first, other, 1, mutual) for other in others]
        elif self.section == "*matrix":
            for field in fields:
                row, column = divmod(self.cells, max(self.shape()[1], 1))
                if weight := number(field, "an entry"):
                    self.edges.append((row, self.first_side + column, weight, self.first_side > 0))
                self.cells += 1


def read_pajek(data: bytes, options: Options) -> Parsed:
    reader = _Reader(options)
    for index, line in enumerate(map(str.strip, data.decode().split("\n")), 1):
        if line and line[0] not in "%#":
            try:
                reader.take(line)
            except GpuswError as error:
                raise GpuswError(f"line {index}: {marked(error)}") from None
    reader.end_section()
    if (size := reader.size) is None:
        raise GpuswError("it has no *Vertices line; add one, or set another format")
    parsed = Parsed(np.arange(1, size + 1), np.empty(0, int), np.empty(0, int), weights=[])
    if reader.labels:
        memory.require(200 * size, f"naming {size:,} nodes", "check the *Vertices count")
        labels = [reader.labels.get(place, str(place + 1)) for place in range(size)]
        if len(set(labels)) == size:
            parsed.names = typed(labels)
        else:
            options.notes.append("some vertices share a label; named all by their numbers")
    if reader.edges:
        columns = map(np.array, zip(*reader.edges, strict=True))
        parsed.tail, parsed.head, parsed.weights, parsed.mutual = columns
        parsed.zeros = np.isin(np.arange(len(reader.edges)), reader.zeros)
    if len(reader.positions) == size and len(set(map(len, reader.positions.values()))) == 1:
        parsed.positions = [reader.positions[place] for place in range(size)]
    return parsed
