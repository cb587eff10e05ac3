"""Chances, hazards and waits, equal to those of `events.definition`."""

import numpy as np

from gpusw._support import waits
from gpusw._support.jit import inline
from gpusw.engines.cpu.routes.events.state import LEAKY, Cells, Rows, node_of
from gpusw.engines.cpu.shared.lanes import Lanes, convert, view, where
from gpusw.engines.cpu.shared.simd import Pointer
from gpusw.engines.events import law
from gpusw.engines.events.law import LEAST_CHANCE, Lines
from gpusw.engines.table import doses

_ROOT_HALF_BITS = int(np.float32(waits.ROOT_HALF).view(np.int32))
_ONE_BITS = int(np.float32(1).view(np.int32))
_log_series = inline(law.log_series)


@inline
def _minus_log(fall: Lanes, rest: Lanes) -> Lanes:
    word = view(rest, np.int32) + (_ONE_BITS - _ROOT_HALF_BITS)
    halvings, mantissa = 127 - (word >> 23), view((word & 2**23 - 1) + _ROOT_HALF_BITS, np.float32)
    series = _log_series(where(halvings == 0, fall, 1.0 - mantissa))
    return convert(halvings, np.float32) * waits.LOG_2 + series


@inline
def hazard(chance: Lanes) -> Lanes:
    finite = where(chance > LEAST_CHANCE, _minus_log(chance, 1.0 - chance), 0.0)
    return where(chance < 1.0, finite, np.inf)


@inline
def uniform(number: Lanes) -> Lanes:
    """From 32 bits."""
    return (convert(view(number >> 1, np.int32), np.float32) + 0.5) * 2.0**-31


@inline
def exponential(draw: Lanes) -> Lanes:
    number = convert(draw >> 32, np.uint32)
    return _minus_log(uniform(number), uniform(~number))


@inline
def scaled(
    lines: Lines, table: Pointer, rows: Rows, row: int, line: int, step: int, phase: int
) -> float:
    """The first two factors of a chance. `table` has the chances, or the prospects."""
    at = lines.at[line] + min(step, lines.rows[line]) - 1
    scaling = rows.scalings[row * rows.scaling_stride + lines.column[line]]
    return scaling * table[lines.phases * at + phase]


@inline
def by_age(lines: Lines, table: Pointer, line: int, age: int) -> float:
    return table[lines.age_at[line] + max(min(age, lines.age_rows[line]), 1) - 1]


@inline
def gives(lines: Lines, line: int, node: int) -> float:
    return lines.factors[lines.gives_at[line] + lines.gives_stride[line] * node]


@inline
def takes(lines: Lines, line: int, node: int) -> float:
    return lines.factors[lines.takes_at[line] + lines.takes_stride[line] * node]


@inline
def leak(lines: Lines, rows: Rows, cells: Cells, row: int, line: int, cell: int) -> float:
    if not lines.infects[line] or cells.packing:
        return 1.0
    node, left = node_of(cells, cell), 1.0
    if cells.state[cell] & LEAKY:
        left = rows.leaks[row * rows.leak_stride]
        left *= lines.factors[lines.leak_at + lines.leak_stride * node]
    if rows.has_leaky_campaign:
        left *= doses.leak(rows.campaigns, row, cells.marks[cell], node)
    return left
