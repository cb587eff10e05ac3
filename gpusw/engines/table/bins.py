"""The lists from which the rejection method draws its nodes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support.caching import once_per_object
from gpusw.engines.table.laws import Integers, TransitionTable, members
from gpusw.network.topology import Topology


class Bins(NamedTuple):
    """One for each busy state and class of degree. All other states share some spare ones."""

    number: int
    room: int  # For the nodes of all.
    class_of: NDArray[np.int8]  # By node.
    first: Integers  # By state.
    state: Integers  # These three are by bin.
    degree: Integers  # The highest.
    start: Integers  # Of its nodes.
    move_start: Integers  # State s has ``moves[move_start[s]:move_start[s + 1]]``, its own first.
    moves: Integers


@once_per_object
def _classes(net: Topology) -> tuple[NDArray[np.int8], Integers, Integers]:
    """Each node's; their highest degrees; and their sizes.

    The degrees of a class have as many binary digits, and agree in the first two.
    """
    degrees = np.diff(net.outgoing.start)
    mantissa, exponent = np.frexp(degrees)
    digits = 2 * exponent + (mantissa >= 0.75)
    sizes, tops = np.bincount(digits), np.zeros(64, np.int64)
    np.maximum.at(tops, digits, degrees)
    used = np.flatnonzero(sizes)
    return ((sizes > 0).cumsum() - 1).astype(np.int8)[digits], tops[used], sizes[used]


def bins_of(model: TransitionTable, net: Topology) -> Bins:
    class_of, tops, sizes = _classes(net)
    is_busy, classes = members(model.busy, model.states), len(tops)
    busy = np.flatnonzero(is_busy)
    ends = np.tile(sizes, len(busy)).cumsum()
    makers = np.where(model.contact >= 0, model.contact, model.origin)
    moves = np.lexsort((model.contact >= 0, makers))
    return Bins(
        number=len(ends),
        room=int(ends[-1]) + 1,
        class_of=class_of,
        first=np.where(is_busy, is_busy.cumsum() - 1, len(busy)) * classes,
        state=busy.repeat(classes),
        degree=np.tile(tops, len(busy)),
        start=np.concatenate(([0], ends[:-1], np.full(classes, ends[-1]))),
        move_start=np.searchsorted(makers[moves], np.arange(model.states + 1)),
        moves=moves,
    )
