"""Number a table's switches. Those with the same levels are one."""

from typing import NamedTuple

import numpy as np

from gpusw.engines.lowering.states import Numbered, mask_of
from gpusw.engines.table.laws import Floats, Integers
from gpusw.errors import GpuswError
from gpusw.process.factors import Trigger, factors_of
from gpusw.process.table import Move

_MOST = 62  # A replicate has a bit for each.


class Switches(NamedTuple):
    masks: (
        Integers  # By line: those that it depends on. The own moves of a state all have the same.
    )
    triggers: Integers  # [switch, 4]: the compartments and the level for on, and those for off.
    # By line: the product of its switches, in each phase. Bit i of a phase is set while the i-th
    # switch of its mask is on.
    by_phase: list[Floats]


def switches_of(numbered: Numbered) -> Switches:
    table, count = numbered.table, len(numbered.lines)
    if "switch" not in table.varies_by:
        return Switches(np.zeros(count, np.int64), np.empty((0, 4), np.int64), [np.ones(1)] * count)

    def level(given: tuple[str, int] | None) -> list[int]:
        if given is None:
            return [0, -1]  # No count falls so low.
        names = [given[0]] if given[0] in table.compartments else table.infectious
        return [mask_of(table, names), given[1]]

    def together(move: Move) -> list[Trigger]:
        moves = [move] if move.contact else table.spontaneous(move.origin)
        switched = (factors_of(each.intensity) for each in moves if "switch" in each.varies_by)
        return list(dict.fromkeys(each for factors in switched for each in factors.triggers))

    by_line = [together(line.move) for line in numbered.lines]
    known = list(dict.fromkeys(trigger for own in by_line for trigger in own))
    if len(known) > _MOST:
        raise GpuswError(f"the model has switches at {len(known)} levels; use at most {_MOST}")
    return Switches(
        masks=np.array([sum(1 << known.index(each) for each in own) for own in by_line], np.int64),
        triggers=np.array([level(on) + level(off) for on, off in known], np.int64).reshape(-1, 4),
        by_phase=[
            factors_of(line.move.intensity).by_phase(sorted(own, key=known.index))
            for line, own in zip(numbered.lines, by_line, strict=True)
        ],
    )
