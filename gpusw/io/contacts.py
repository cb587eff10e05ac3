"""`read_contacts`: lists of who met whom, and when."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusw._support import arrays, checks, stamps
from gpusw._support.clock import Reading
from gpusw.errors import GpuswError, option
from gpusw.io import source as sources
from gpusw.io.conditions import Condition, conditions_of
from gpusw.io.parsed import Options
from gpusw.network import spells
from gpusw.network.contact_columns import Choices, checked_columns
from gpusw.network.contact_rows import ContactRows, columns_of, rows_of_columns
from gpusw.network.contacts import Contacts, build_contacts, on_network, static
from gpusw.network.core import revised


def _from_table(
    rows: Any, choices: Choices, where: list[Condition], reading: Reading, notes: list[str]
) -> ContactRows:
    columns = columns_of(rows)
    names = [column.name for column in columns] if any(c.name for c in columns) else None
    keep, filtered = np.ones(len(columns[0].values), bool), [each.place(names) for each in where]
    for condition, place in zip(where, filtered, strict=True):
        if place >= len(columns):
            raise GpuswError(f"it has only {len(columns)} columns; check {option('where')}")
        name, column = f"column {condition.column}", columns[place]
        values = np.ma.array(column.values, mask=column.missing)
        if isinstance(condition.value, str):
            keep &= condition.holds(arrays.complete(name, values).astype(str))
        else:
            keep &= condition.holds(arrays.finite(name, values, 1, None, "one in each row"))
    found = rows_of_columns(columns, choices._replace(filtered=filtered), reading, notes)
    return found._replace(keep=keep if where else None)


@checks.keywords
def read_contacts(
    source: Any,
    *,
    columns: Sequence[str | int] | str | None = None,
    every: Any = None,
    where: str | Sequence[str] | None = None,
    keep_span: bool | None = None,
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
    nor do those under a header that names them. Dates are found under any name, and columns such as
    year, month, day and hour are joined. A warning names any column left out that would change the
    meaning: an end, a duration, a layer or a weight.

    Parameters
    ----------
    columns
        The time's column and the two people's, by name or by number from 1. "date+time" joins two.
        With `every`, a spell's end or duration may come second.
    every
        Cut spells into contacts: one at the start, and then one every so long, up to before the
        end. It is in the unit of the times; for dates, in seconds, or a span such as "5min".
    where
        Keep only the rows that meet this, such as "metres <= 10" or "4 <= 10"; or several. All
        nodes stay.
    keep_span
        With `where`: as for `Contacts.select`.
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
        raise GpuswError(
            f"{option('node_columns')} names the columns of a table of attributes; set "
            f"{option('nodes')} too"
        )
    conditions, spacing = conditions_of(where), spells.spacing(every)
    choices = Choices(
        checked_columns(columns), cuts_spells=spacing is not None, has_format=bool(time_format)
    )
    options = Options(
        columns=choices.columns,
        header=header,
        delimiter=delimiter,
        decimal=decimal and checks.choice("decimal", decimal, ".,"),
        comments=comments,
        skip_rows=checks.integer("skip_rows", skip_rows),
        drop_markers=None if drop_markers is None else checks.boolean("drop_markers", drop_markers),
    )
    reading, notes = (
        Reading(time_format, decimal=options.decimal, doubts=options.notes),
        list[str](),
    )
    is_table = hasattr(source, "shape") or isinstance(source, list | tuple | dict)
    name = "the table" if is_table else sources.name_of(source)
    with stamps.reading(name):
        data = b"" if is_table else sources.read_bytes(source, lambda head: head[:4] == b"PAR1")
        if is_table:
            rows = _from_table(source, choices, conditions, reading, notes)
        elif sources.is_parquet(data):
            from gpusw.io.parquet import whole_table

            rows = _from_table(whole_table(data), choices, conditions, reading, notes)
        else:
            from gpusw.io.contactlist import read_contact_list

            data = sources.clean_text(data, encoding, options.notes)
            rows = read_contact_list(data, options, choices, conditions, reading, notes)
        del data
        contacts = build_contacts(rows, spacing, keep_span, notes, options.notes)
    if options.notes:
        checks.warn(f"{name!r}: {'; '.join(options.notes)}")
    net = static(contacts)
    if nodes is not None:
        from gpusw.io.nodetable import with_node_table

        net = with_node_table(net, nodes, node_columns)
    origin = {} if is_table else {"file": sources.without_folders(name)}
    return on_network(contacts, revised(net, origin=origin))
