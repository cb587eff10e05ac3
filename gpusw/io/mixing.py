"""Read a matrix of mean contacts between groups."""

import numpy as np
from numpy.typing import NDArray

from gpusw._support import stamps
from gpusw._support.checks import plural
from gpusw._support.files import PathLike
from gpusw._support.numerals import Numerals
from gpusw.errors import GpuswError
from gpusw.io import source as sources
from gpusw.io.delimiters import is_number
from gpusw.io.parsed import Options
from gpusw.io.rows import Table

Names = list[str] | None


def _is_header(cells: list[str], count: int) -> bool:
    """Whether these cells, the first of so many rows, name the columns."""
    if sum(map(is_number, cells)) * 2 < len(cells) and count > 1:
        return True
    numbers = cells if cells[0] else cells[1:]  # As pandas writes them.
    in_order = ([str(first + place) for place in range(count - 1)] for first in (0, 1))
    return count > 1 and numbers in in_order


def _without_names(rows: dict[int, list[str]]) -> tuple[Names, Names]:
    """Take off any titles, header and column of names. Returns the names of rows and of columns."""
    width = max(map(len, rows.values()))
    for line, cells in list(rows.items())[:-1]:
        if len(cells) >= width - 1 or all(map(is_number, cells)):
            break
        del rows[line]
    for place in reversed(range(width)):
        if not any(cells[place : place + 1] not in ([], [""]) for cells in rows.values()):
            for cells in rows.values():
                del cells[place : place + 1]
    header = rows.pop(min(rows)) if _is_header(rows[min(rows)], len(rows)) else None
    if any(len(cells) != len(rows) + 1 for cells in rows.values()):
        return None, header
    columns = enumerate(zip(*rows.values(), strict=True))
    worded = [place for place, cells in columns if not any(map(is_number, cells))]
    if not worded and header is None:
        return None, None
    place = min(worded, default=0)
    if header and len(header) > len(rows):
        del header[place]
    return [cells.pop(place) for cells in rows.values()], header


def read_contact_matrix(path: PathLike) -> tuple[NDArray[np.float64], Names, Names]:
    """Its values, and the names of its rows and columns if it has them."""
    with stamps.reading(path):
        table = Table(sources.clean_text(sources.read_bytes(path), None, []), Options())
        rows = {int(part.line[i]): part.row(i) for part in table for i in range(len(part))}
        if not rows:
            raise GpuswError("it has no rows; give a row of numbers for each group")
        names = _without_names(rows)
        for line, own in rows.items():
            if len(own) != len(rows):
                raise GpuswError(
                    f"line {line} has {plural(len(own), 'value')}, in a matrix of "
                    f"{plural(len(rows), 'row')}; give a row and a column for each group, and "
                    "nothing else but their names"
                )
        cells, lines = Numerals([cell for own in rows.values() for cell in own]), list(rows)
        decimal = cells.doubt.mark if cells.doubt else cells.decimal  # Nobody has 1,500 contacts.
        values = cells.read(
            decimal, lambda i: f"line {lines[i // len(lines)]}: the value", "mend it"
        )
        return values.reshape(len(rows), -1), names[0], names[1]
