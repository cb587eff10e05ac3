"""From the flows that the special routes count to the counts by compartment.

Row t of a table of flows has the transitions of step t + 1, or of that interval of the grid.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support.caching import once_per_object
from gpusw.engines.lowering.choices import in_general
from gpusw.engines.outcome import Outcome, outcome_of, running_totals
from gpusw.engines.plan import (
    CERTAIN,
    DOSE,
    FLOWS,
    INFECT,
    ONSET,
    RECOVER,
    WANE,
    Detail,
    Lowered,
    Output,
)
from gpusw.engines.special import Steps
from gpusw.engines.starts import Nodes, Picked
from gpusw.engines.table.history import passage_infectors
from gpusw.process.definition import Process
from gpusw.process.table import EXPOSED, INFECTIOUS, RECOVERED, SUSCEPTIBLE

_LEAVING = {SUSCEPTIBLE: INFECT, EXPOSED: ONSET, INFECTIOUS: RECOVER, RECOVERED: WANE}


@once_per_object
def _effects(process: Process) -> NDArray[np.int64]:
    """[flow, compartment]: -1 at a flow's origin, and 1 at its target. The last is immune."""
    table, names = process.table, process.table.compartments
    effects = np.zeros((FLOWS, len(names) + 1), np.int64)
    effects[DOSE, [0, -1]] = -1, 1
    for move in table.moves:
        ends = [names.index(move.origin), names.index(move.target)]
        effects[_LEAVING[table.roles[move.origin]], ends] = -1, 1
    return effects


def _counts(plan: Lowered, nodes: Any, sources: Any, immune: Any) -> NDArray[np.int64]:
    """[..., compartment] at the start."""
    table = plan.process.table
    counts = np.zeros((*getattr(nodes, "shape", ()), len(table.compartments) + 1), np.int64)
    counts[..., 0], counts[..., -1] = nodes - sources - immune, immune
    counts[..., table.compartments.index(table.source)] = sources
    return counts


def _group_changes(plan: Lowered, picked: Picked, flows: NDArray[Any]) -> NDArray[np.int64]:
    assert plan.groups is not None
    (groups, group, sizes), rows = plan.groups, picked.replicates

    def total(nodes: Nodes) -> NDArray[np.int64]:
        shared, own = (np.bincount(group[each.ravel()], minlength=groups) for each in nodes)
        return rows * shared + own

    sources = total(picked.sources)
    if isinstance(plan.law, Steps) and plan.law.recover == CERTAIN:  # These go uncounted.
        rising = flows[:, :, ONSET if plan.law.onset else INFECT]
        flows[:, :, RECOVER] = np.vstack((sources, rising))[:-1]
    start = _counts(plan, rows * sizes, sources, total(picked.immune))
    return np.concatenate((start[None], flows @ _effects(plan.process)))


def _curves(plan: Lowered, start: NDArray[np.int64], flows: NDArray[np.int32]) -> NDArray[np.int32]:
    changes = np.zeros((start.shape[-1], len(flows) + 1, flows.shape[2]), np.int32)
    changes[:, 0] = np.atleast_2d(start).T
    for (flow, compartment), effect in np.ndenumerate(_effects(plan.process)):
        if effect > 0:
            changes[compartment, 1:] += flows[:, flow]
        elif effect < 0:
            changes[compartment, 1:] -= flows[:, flow]
    return running_totals(changes.swapaxes(1, 2))


def _tallies(plan: Lowered, start: NDArray[np.int64], found: dict[str, Any]) -> NDArray[np.int64]:
    """With no reinfection. `found["moved"]` has each flow's total, sources included."""
    table, sources = plan.process.table, plan.starts.sources.size
    flows = np.zeros((len(start), FLOWS), np.int64)
    for flow, moved in found["moved"].items():
        flows[:, flow] = moved - sources * (flow != RECOVER)
    final, ever = (
        start + flows @ each for each in (_effects(plan.process), _effects(plan.process).clip(0))
    )
    highest = {EXPOSED: found["most_exposed"], INFECTIOUS: np.maximum(found["peak"], sources)}
    peaks = ever.copy()
    for place, name in enumerate(table.compartments):
        peaks[:, place] = highest.get(table.roles[name], ever[:, place])
    return np.stack((final, ever, peaks), 1)


def from_flows(
    plan: Lowered, first: int, picked: Picked | None = None, protected: Any = None, **found: Any
) -> Outcome:
    """As `outcome_of`, but with flows in place of counts.

    `total_flows` is [steps, groups, FLOWS], and `flows` is [steps, FLOWS, replicates].
    Only groups need `picked`, and only a vaccine that may fail has `protected` by replicate.
    """
    if plan.detail > Detail.SIZE:
        rows, sources = len(found["final_size"]), plan.starts.sources.size
        start = _counts(plan, plan.nodes, sources, plan.starts.immune.size)
        total, totals = rows * start, found["total_flows"]
        if protected is not None:
            start = _counts(
                plan, np.full(rows, plan.nodes), sources, plan.starts.immune.size + protected
            )
            total = start.sum(0)
        if plan.groups:
            assert picked is not None
            found["changes"] = _group_changes(plan, picked.rows(slice(rows)), totals)
        else:
            changes = totals @ _effects(plan.process)
            found["changes"] = np.concatenate((total[None, None], changes))
        if Output.ENTRIES in plan.outputs:
            found["entries"] = np.concatenate(
                (total[None, None], totals @ _effects(plan.process).clip(0))
            )
        if Output.TALLIES in plan.outputs:
            found["tallies"] = _tallies(plan, start, found)
        if plan.detail == Detail.CURVES:
            found["curves"] = _curves(plan, start, found["flows"])
        if Output.INCIDENCE in plan.outputs:
            found["incidence"] = np.append(rows * sources, totals[:, 0, INFECT])
            if plan.detail == Detail.CURVES:
                found["new_cases"] = np.insert(found["flows"][:, INFECT].T, 0, sources, axis=1)
    if Output.INFECTORS in plan.outputs:
        general, times = in_general(plan), found["infection_time"]
        states = np.where(times == 0, general.law.model.contact[0], 0).astype(np.int8)
        found["infector"] = passage_infectors(general, first, states, times)
    return outcome_of(plan, first, **found)
