"""`read_contacts`: lists of who met whom, and when."""

import operator
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import arrays, checks, stamps
from gpusw._support.checks import show
from gpusw.errors import GpuswError
from gpusw.io import source as sources
from gpusw.io.parsed import Options
from gpusw.network.contacts import (
    Contacts,
    build_contacts,
    chosen_columns,
    columns_of,
    from_columns,
    on_network,
    static,
    three,
)
from gpusw.network.core import revised
from gpusw.network.roles import Names, column_index

_SIGNS = {"<=": "le", ">=": "ge", "!=": "ne", "==": "eq", "=": "eq", "<": "lt", ">": "gt"}


class Condition(NamedTuple):
    column: str | int
    sign: str
    value: str | float

    def place(self, names: Names) -> int:
        return column_index(self.column, names, "where")

    def holds(self, values: NDArray[Any]) -> NDArray[np.bool_]:
        return getattr(operator, _SIGNS[self.sign])(values, self.value)


def _condition(text: Any) -> Condition:
    found = re.fullmatch(rf"\s*(.+?)\s*({'|'.join(_SIGNS)})\s*(.+?)\s*", str(text))
    is_number = found and re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", found[3])
    if not found or not (is_number or found[2] in ("=", "==", "!=")):
        raise GpuswError(
            f"where takes a column, a comparison and a value, such as 'metres <= 10' or '4 <= 10'; "
            f"got {show(text)}"
        )
    column = re.fullmatch(r"(?:column ?)?(\d{1,9})", found[1])
    return Condition(
        int(column[1]) if column else found[1], found[2], float(found[3]) if is_number else found[3]
    )


def _from_table(rows: Any, options: Options, where: list[Condition], time_format: Any) -> Contacts:
    names, table = columns_of(rows)
    chosen = [table[i] for i in chosen_columns(names, len(table), options.columns)]
    keep = np.ones(len(chosen[0]), bool)
    for condition in where:
        if (place := condition.place(names)) >= len(table):
            raise GpuswError(f"it has only {len(table)} columns; check where")
        name = f"column {condition.column}"
        if isinstance(condition.value, str):
            keep &= condition.holds(arrays.complete(name, table[place]).astype(str))
        else:
            keep &= condition.holds(arrays.finite(name, table[place], 1, None, "one in each row"))
    if len(keep) and not keep.any():
        raise GpuswError("no row passes where; loosen it")
    return from_columns(chosen, time_format, keep)


@checks.keywords
def read_contacts(
    source: Any,
    *,
    columns: Sequence[str | int] | None = None,
    where: str | Sequence[str] | None = None,
    time_format: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    comments: str | None = None,
    skip_rows: int = 0,
    encoding: str | None = None,
    drop_markers: bool | None = None,
    nodes: Any = None,
    node_columns: Sequence[str] | None = None,
) -> Contacts:
    """Read timed contacts from delimited text or Parquet, as `read_network` would, or a DataFrame.

    Each row is a contact, in any order. Rows that start with a time and two people need no option,
    nor do those under a header that names them. Other columns are ignored.

    Parameters
    ----------
    columns
        The time's column and the two people's, by name or by number from 1. "date+time" joins two.
    where
        Keep only the rows that meet this, such as "metres <= 10" or "4 <= 10"; or several. All
        nodes stay.
    time_format
        As for `datetime.strptime`, if dates leave doubt. Dates become seconds since 1970, and are
        in UTC unless they name a zone. Numbers stay as they are, in any unit.
    header, delimiter, decimal, comments, skip_rows, encoding, drop_markers, nodes, node_columns
        As in `read_network`.

    Examples
    --------
    >>> import io
    >>> read_contacts(io.StringIO("20 Ann Bo\\n40 Bo Cy"))
    Contacts(3 nodes, 2 contacts, from 20 to 40)
    """
    if node_columns is not None and nodes is None:
        raise GpuswError("node_columns names the columns of a table of attributes; set nodes too")
    texts = [where] if isinstance(where, str) or not np.iterable(where) else where
    conditions = [] if where is None else list(map(_condition, texts))
    options = Options(
        columns=None if columns is None else three(columns),
        header=header,
        delimiter=delimiter,
        decimal=decimal and checks.choice("decimal", decimal, ".,"),
        comments=comments,
        skip_rows=checks.integer("skip_rows", skip_rows),
        drop_markers=None if drop_markers is None else checks.boolean("drop_markers", drop_markers),
    )
    is_table = hasattr(source, "shape") or isinstance(source, list | tuple)
    name = "the table" if is_table else sources.name_of(source)
    with stamps.reading(name):
        data = b"" if is_table else sources.read_bytes(source, lambda head: head[:4] == b"PAR1")
        if is_table:
            contacts = _from_table(source, options, conditions, time_format)
        elif sources.is_parquet(data):
            from gpusw.io.parquet import whole_table

            contacts = _from_table(whole_table(data), options, conditions, time_format)
        else:
            from gpusw.io.contactlist import read_contact_list

            data = sources.clean_text(data, encoding, options.notes)
            labels, time, first, second = read_contact_list(data, options, conditions, time_format)
            del data
            contacts = build_contacts(labels, time, first, second, options.notes)
    if contacts.notes:
        checks.warn(f"{name!r}: {'; '.join(contacts.notes)}")
    net = static(contacts)
    if nodes is not None:
        from gpusw.io.nodetable import with_node_table

        net = with_node_table(net, nodes, node_columns)
    origin = {} if is_table else {"file": sources.without_folders(name)}
    return on_network(contacts, revised(net, origin=origin))
