"""Tell open arcs from closed ones by their ranks, without working out any wait.

Unlike the draws, this may round as it likes. It stays within a stated margin, and whatever falls
inside the margin is worked out exactly.
"""

import numpy as np

from gpusw._support import waits
from gpusw._support.jit import by_class, inline
from gpusw.engines.cpu.routes.passage.draws import Law
from gpusw.engines.cpu.shared.lanes import (
    Lanes,
    bits,
    convert,
    filled,
    floor,
    minimum,
    multiply_add,
    read,
    view,
    where,
    write,
)
from gpusw.engines.cpu.shared.simd import Pointer, lowest_bit, no_unroll
from gpusw.engines.cpu.shared.variates import look_up

_ONE = int(np.float32(1).view(np.int32))
_ROOT_HALF = int(np.float32(waits.ROOT_HALF).view(np.int32))
_ROUGHNESS = 5e-7  # A bound on the error of a wait in float32, over 1 plus its length in scales.


@inline
def cutoffs(period: Lanes, rate: Lanes | float) -> Lanes:
    """uint16: an arc is open if its rank is below this, and closed if it is above it by 2 or more.

    That holds as the chance, 1 - exp(-rate * period), is found to within half a rank: a third at
    worst, with the error of the tables. `rate` is 1 over the scale of the arc's wait.
    """
    load = period * rate
    t = minimum(where(load > 0, load, 0), 12) * (-1 / 16)  # 0 times infinity is a closed arc.
    escape = multiply_add(t, 1 / 120, 1 / 24)
    for term in (1 / 6, 1 / 2, 1.0, 1.0):
        escape = multiply_add(escape, t, term)
    for _ in range(4):
        escape = escape * escape
    return convert(convert(multiply_add(escape, -65536, 65535.5), np.int32), np.uint16)


@inline
def cutoffs_by_table(waits: Pointer, period: Lanes) -> Lanes:
    """The same as int32, for any distribution of waits: the last rank whose least wait is open."""
    rank = filled(convert(period, np.int32), 0)
    for digit in range(15, -1, -1):
        no_unroll()
        tried = rank | 1 << digit
        top = where(tried < 0x8000, tried << 16, (tried << 16) ^ 0x7FFFFFFF)
        rank = where(look_up(waits, top) < period, tried, rank)
    return rank


def _in_steps(
    law: Law,
    table: Pointer,
    tops: Pointer,
    at: int,
    scale: float,
    shortest: int,
    into: Pointer,
    place: int,
) -> None:
    rest = convert(read(tops, at, 64) ^ 0xFFFFFFFF, np.float32) + 0.5
    if not 0 < scale < np.inf:
        write(into, place, filled(rest, scale + shortest))
        return
    word = view(rest, np.int32) + (_ONE - _ROOT_HALF)
    mantissa = view((word & 2**23 - 1) + _ROOT_HALF, np.float32)
    s = (mantissa - 1) / (mantissa + 1)
    z = s * s
    series = multiply_add(multiply_add(multiply_add(z, -2 / 7, -2 / 5), z, -2 / 3), z, -2)
    unit = multiply_add(convert((word >> 23) - (127 + 32), np.float32), -np.log(2), series * s)
    most = floor(multiply_add(unit, scale * (1 + _ROUGHNESS), scale * _ROUGHNESS))
    write(into, place, most + shortest)
    unsure = bits(multiply_add(unit, scale * (1 - _ROUGHNESS), -scale * _ROUGHNESS) < most)
    while unsure:
        lane = lowest_bit(unsure)
        unsure &= unsure - 1
        into[place + lane] = waits.wait(tops[at + lane], scale) + shortest


def _in_time(
    law: Law,
    table: Pointer,
    tops: Pointer,
    at: int,
    scale: float,
    shortest: int,
    into: Pointer,
    place: int,
) -> None:
    for i in range(0, 64, 16):
        no_unroll()
        write(into, place + i, look_up(table, read(tops, at + i, 16)) * scale)


# Write 64 durations as float32, from the 32-bit numbers at this place of `tops`. In steps they are
# `shortest` plus `waits.wait`, exactly so up to 2**24. In continuous time they come from the table.
write_durations = by_class(InSteps=_in_steps, InTime=_in_time)
