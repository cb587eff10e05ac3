"""The stages through which a case goes, for the theory of any table with one way to be infected."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import checks
from gpusw.errors import GpuswError
from gpusw.models.base import Model, table_of
from gpusw.models.methods import is_before_auto, passage_problem
from gpusw.process.durations import Duration
from gpusw.process.table import Table

_MOST_STAGES = 200  # Of one compartment.


class Stages(NamedTuple):
    """A fixed period in steps, or a gamma time of whole shape, is a row of stages."""

    compartment: list[str]
    infect: NDArray[np.float64]  # The chance or rate along an edge.
    onward: NDArray[np.float64]  # [from, to]: the chances or rates of own moves.
    entry: int  # Of a new case, and of a source.
    source: int


def is_plain(table: Table) -> bool:
    return not table.varies_by and is_before_auto(table)


def plain_table(model: Model) -> Table:
    if not isinstance(model, Model) or not is_plain(table := table_of(model)):
        raise GpuswError(f"theory needs a model of plain numbers, got {checks.show(model)}")
    if table.timed:
        raise GpuswError("theory knows no timed contacts; simulate them instead")
    return table


def _length(table: Table, name: str) -> int:
    moves = table.spontaneous(name)
    for intensity in (move.intensity for move in moves if isinstance(move.intensity, Duration)):
        shapes = {"exponential": 1, "gamma": intensity.shape}
        length = shapes.get(intensity.kind) if table.continuous else intensity.mean
        if not length or length % 1 or length > _MOST_STAGES or (length > 1 and len(moves) > 1):
            raise GpuswError(
                f"theory cannot follow the time {intensity} in {name!r}; use a rate, or as the "
                f"only way out a gamma time with a whole shape, or at most {_MOST_STAGES} fixed "
                "steps"
            )
        if length > 1:
            return int(length)
    return 1


def stages_of(model: Model) -> Stages:
    table = plain_table(model)
    if problem := passage_problem(table):
        raise GpuswError(f"theory cannot follow this model, as {problem}; simulate it instead")
    names = [name for name in table.compartments[1:] for _ in range(_length(table, name))]
    infect, onward = np.zeros(len(names)), np.zeros((len(names), len(names)))
    for move in table.moves:
        own = [i for i, name in enumerate(names) if name == (move.contact or move.origin)]
        intensity: Any = move.intensity
        if move.contact:
            infect[own] = intensity
        else:
            rate = len(own) / intensity.mean if isinstance(intensity, Duration) else intensity
            onward[own, [*own[1:], names.index(move.target)]] += rate
    entry, source = map(names.index, (table.by_contact[0].target, table.source))
    return Stages(compartment=names, infect=infect, onward=onward, entry=entry, source=source)


def chance_to_transmit(model: Model) -> float:
    """Along one edge of a new case, before it has passed through all of its stages."""
    stages = stages_of(model)
    # In steps, a node tries its edges and then moves.
    spared = np.ones_like(stages.infect) if table_of(model).continuous else 1 - stages.infect
    leaves = stages.infect + spared * stages.onward.sum(1)
    system = np.diag(np.where(leaves > 0, leaves, 1)) - spared[:, None] * stages.onward
    return float(np.linalg.solve(system, stages.infect)[stages.entry])
