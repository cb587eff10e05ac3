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


def _without_names(rows: dict[int, list[str]]) -> tuple[Names, Names]:
    """Take off any titles, header and first column. Returns the names of rows and of columns."""
    width, header = len(rows[max(rows)]), None
    for line, cells in list(rows.items())[:-1]:
        is_title = len(cells) < width - 1 and not all(map(is_number, cells))
        if not is_title and cells[0] and all(map(is_number, cells[-max(width - 1, 1) :])):
            break
        header = None if is_title else cells
        del rows[line]
    first = [cells[0] for cells in rows.values()]
    if header is None and len(rows) == width + 1 and first[0] in ("0", "1"):
        counted = [str(int(first[0]) + place) for place in range(width)]
        header = rows.pop(min(rows)) if rows[min(rows)] == counted else None
    if all(map(is_number, first)) and not (header and width == len(rows) + 1):
        return None, header
    return [cells.pop(0) for cells in rows.values()], header and header[-(width - 1) :]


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
                    f"line {line} has {plural(len(own), 'number')}, but there are "
                    f"{plural(len(rows), 'row')}; give a row and a column for each group"
                )
        cells, lines = Numerals([cell for own in rows.values() for cell in own]), list(rows)
        decimal = cells.doubt.mark if cells.doubt else cells.decimal  # Nobody has 1,500 contacts.
        values = cells.read(
            decimal, lambda i: f"line {lines[i // len(lines)]}: the value", "mend it"
        )
        return values.reshape(len(rows), -1), names[0], names[1]
