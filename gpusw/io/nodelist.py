"""Lists of nodes, as people type them or save them."""

import re
import unicodedata
from collections.abc import Iterator

from gpusw._support import checks, stamps
from gpusw._support.checks import show
from gpusw._support.spreadsheet import FAILED_CELL, GUARDED
from gpusw.errors import GpuswError, marked
from gpusw.io import source as sources
from gpusw.io.delimiters import TUPLE, guess_delimiter, is_number, quote_tuples, split
from gpusw.io.parsed import typed
from gpusw.network.core import Network, parts_of
from gpusw.network.labels import Label, plain

NODE_HEADER = r"(?i)(node|vertex)?[ _]?(id|label|name|node|vertex|source|immune|vaccinated)s?"
_QUOTED = r"""\s*(?:"((?:[^"]|"")*)"|'([^']*)')\s*(?=[{0}]|$)|([^{0}]+)"""


def label_spelt(text: str, net: Network) -> Label | None:
    unguarded = re.sub(f"^'(?={GUARDED})", "", text)
    spellings: list[Label] = [text, typed([text])[0], unguarded]
    spellings += [unicodedata.normalize(form, text) for form in ("NFC", "NFD")]
    if re.fullmatch(r"-?[0-9]{1,15}(\.0{1,2}|(\.[0-9]+)?[eE]\+[01]?[0-9])", text):
        spellings.append(plain(float(text)))  # As a spreadsheet or NumPy writes a whole number.
    for label in spellings:
        if parts_of(net).labels.find(label) is not None:
            return label
    if text.startswith("("):
        return parts_of(net).labels.tuples.get(text.replace(" ", ""))
    return label_spelt(text.strip(), net) if text != text.strip() else None


def find_label(text: str, net: Network) -> Label | None:
    """The one label that the whole text names, with or without quotes or brackets round it."""
    if (label := label_spelt(text, net)) is None and text[:1] + text[-1:] in ('""', "''", "[]"):
        return label_spelt(text[1:-1].replace('""', '"'), net)
    return label


def _fields(line: str, separators: str) -> Iterator[str]:
    for double, single, bare in re.findall(_QUOTED.format(separators), line):
        if (field := double.replace('""', '"') or single or bare.strip()).strip():
            yield field


def _labels(line: str, net: Network) -> list[Label]:
    """The one reading of a line in which every field is a label."""
    readings: list[list[Label]] = []
    unknown = line
    for separators in ("\n", ";\t", ",;\t", r",;\s"):
        fields = list(_fields(line, separators))
        found = [label for field in fields if (label := label_spelt(field, net)) is not None]
        if len(found) == len(fields):
            readings += [] if found in readings else [found]
        elif found or separators != r",;\s":
            unknown = next(field for field in fields if label_spelt(field, net) is None)
    if not readings:
        raise GpuswError(f"the network has no node labelled {show(unknown)}; check the spelling")
    if len(readings) > 1:
        raise GpuswError(
            f"{show(line)} may be {show(readings[0])} or {show(readings[1])}; quote each label"
        )
    return readings[0]


def _below_header(
    lines: list[tuple[int, str]], net: Network, notes: list[str]
) -> list[tuple[int, str]]:
    """The lines under a header such as "node", cut down to that column; all, if there is none."""
    for place, (_, line) in enumerate(lines[:5]):
        delimiter = max("\t;,", key=line.count)
        names = split(line.lstrip("#% "), delimiter)
        if any(label_spelt(name, net) is not None for name in names):
            break
        if not (columns := [i for i, name in enumerate(names) if re.fullmatch(NODE_HEADER, name)]):
            continue
        if len(columns) > 1:
            raise GpuswError(f"several of the columns {show(names)} may hold the nodes; keep one")
        notes += [f"skipped the title {show(lines[0][1])}"] * (place > 0)
        if len(names) == 1:
            return lines[place + 1 :]
        rows = ((index, split(row, delimiter)[columns[0] :]) for index, row in lines[place + 1 :])
        return [(index, '"' + "".join(row[:1]).replace('"', '""') + '"') for index, row in rows]
    return lines


def parse_nodes(text: str, net: Network, notes: list[str]) -> list[Label]:
    """Labels on lines or between commas, semicolons or spaces, with or without brackets."""
    text = text.strip()
    # A tuple that is a label is one field, whatever commas it holds.
    text = re.sub(TUPLE, lambda m: m[0] if label_spelt(m[0], net) is None else f'"{m[0]}"', text)
    if label_spelt(text, net) is None and re.fullmatch(r"(?s)\[.*\]|\(.*\)|\{.*\}", text):
        text = text[1:-1]
    lines = [(i, line.strip()) for i, line in enumerate(text.split("\n"), 1)]
    lines = [(i, line) for i, line in lines if line.strip(",; \t") and not re.match("sep=.$", line)]
    lines = _below_header(lines, net, notes)
    labels: list[Label] = []
    widths = set()
    for index, line in lines:
        try:
            labels += (found := _labels(line, net))
            widths.add(len(found))
        except GpuswError as error:
            if not line.startswith(("#", "%")) or re.match(FAILED_CELL, line):
                raise GpuswError(f"line {index}: " * (len(lines) > 1) + marked(error)) from None
    if len(lines) > 2 and len(widths) == 1 and min(widths) > 1:
        notes.append(f"the list has {min(widths)} columns; took every field as a node")
    return labels


@checks.keywords
def read_nodes(source: sources.Source, net: Network, *, encoding: str | None = None) -> list[Label]:
    """Read a list of `net`'s labels, for `sources` or `immune`, from a path or an open file.

    >>> import io
    >>> read_nodes(io.StringIO("[1 2 4]"), Network.from_edges([], num_nodes=5))
    [1, 2, 4]
    """
    name, notes = sources.name_of(source), list[str]()
    with stamps.reading(name):
        text = sources.clean_text(sources.read_bytes(source), encoding, notes).decode()
        labels = parse_nodes(text, net, notes)
        if not labels:
            raise GpuswError("it lists no nodes; check that it is the right file")
    if notes:
        checks.warn(f"{name!r}: {'; '.join(notes)}")
    return labels


def _column_of_values(texts: list[str], net: Network, notes: list[str]) -> list[float]:
    from gpusw._support.numerals import Numerals  # It brings Arrow, which is slow to import.

    column = Numerals(texts)
    doubt = column.doubt
    if doubt and (doubt.mark == "," or (doubt.beside_whole and doubt.ends_in_zero)):
        notes.append(f"read {column.text(doubt.row)} as decimals, not thousands")
    decimal = doubt.mark if doubt else column.decimal
    return column.read_leniently(decimal, lambda i: f"for {show(net.labels[i])},", notes).tolist()


def read_node_values(source: sources.Source, net: Network) -> list[float]:
    """A number for every node, from lines of a label and a value under an optional header."""
    name, notes = sources.name_of(source), list[str]()
    with stamps.reading(name):
        text = sources.clean_text(sources.read_bytes(source), None, notes).decode()
        text = quote_tuples(text)
        lines = [line for line in map(str.strip, text.split("\n")) if line.strip(",;")]
        delimiter, values = guess_delimiter(lines), {}
        for index, line in enumerate(lines):
            row = split(line, delimiter)
            if len(row) > 2:  # The label may hold the delimiter.
                row = [line[: line.rfind(row[-1])].strip().removesuffix(delimiter), row[-1]]
            label = label_spelt(row[0], net) if len(row) == 2 else None
            if label is not None and label not in values:
                values[label] = row[1]
            elif index > 0 or is_number("".join(row[-1:])):
                raise GpuswError(f"{show(line)} is not a new label and a number; mend the line")
        if missing := [label for label in net.labels if label not in values]:
            raise GpuswError(f"it has no value for node {show(missing[0])}; give one for each")
        numbers = _column_of_values([values[label] for label in net.labels], net, notes)
    if notes:
        checks.warn(f"{name!r}: {'; '.join(notes)}")
    return numbers
