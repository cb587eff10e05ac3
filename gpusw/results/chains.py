"""Who infected whom, read from a history: offspring, generation times, reproduction numbers."""

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from gpusw._support import checks
from gpusw._support.reachability import reached
from gpusw.results.new_cases import Meaning, among, infectious_of, meaning_of
from gpusw.results.recorded import Recorded


class Infections(NamedTuple):
    """One entry for each infection, those of the start included."""

    row: NDArray[Any]
    node: NDArray[Any]
    time: NDArray[np.float64]
    parent: NDArray[np.int64]  # The entry of the infection that caused it, or -1.


class Reproduction(NamedTuple):
    """float64 [points]: for those infected since the point before, the infections they caused.

    `mean` and `stderr` are NaN where `cases`, their number over all replicates, is too small.
    """

    times: torch.Tensor
    mean: torch.Tensor
    stderr: torch.Tensor
    cases: torch.Tensor


def _first_infections(held: Recorded) -> Infections:
    times, infector = held.history("infection_time"), held.history("infector")
    row, node = np.nonzero(times >= 0)
    by, cells = infector[row, node], row * held.nodes + node
    parent = np.where(by < 0, -1, np.searchsorted(cells, row * held.nodes + by))
    return Infections(row, node, times[row, node].astype(np.float64), parent)


def _carrying(held: Recorded, meaning: Meaning) -> list[str]:
    """The compartments of a node between its infection and its last chance to infect.

    With imports, those who are still susceptible can come to infect on their own as well.
    """
    at_risk = {held.compartments[0], *(origin for origin, _ in meaning.infections)}
    at_risk = (at_risk & set(meaning.live)) - set(meaning.cases)
    if not at_risk:
        return meaning.live + meaning.cases
    ends = [text.split(" -> ") for text, _ in held.provenance["model"]["moves"]]
    steps = [(origin.split(" + ")[0], target) for origin, target in ends]
    steps = [step for step in steps if at_risk.isdisjoint(step)]
    after = reached([*meaning.cases, *(target for _, target in meaning.infections)], steps)
    before = reached(infectious_of(held), (step[::-1] for step in steps))
    return [*(after & before & set(meaning.live)), *meaning.cases]


def _all_infections(held: Recorded) -> Infections:
    meaning, moves = meaning_of(held), held.moves or {}
    is_live, size = among(held, _carrying(held, meaning)), len(held.compartments)
    infects = np.zeros((size, size), bool)
    for ends in meaning.infections:
        infects[tuple(map(held.compartments.index, ends))] = True
    is_passed = (moves["by"] >= 0) & infects[moves["origin"], moves["target"]]
    kept = is_passed | (is_live[moves["target"]] & ~is_live[moves["origin"]])
    start_row, start_node = np.nonzero(is_live[held.fields["start"]])
    before = np.full(len(start_row), -1)  # On contacts, a source may infect at time 0.
    row, node = (
        np.append(start_row, moves["replicate"][kept]),
        np.append(start_node, moves["node"][kept]),
    )
    time, by = np.append(before, moves["time"][kept]), np.where(is_passed, moves["by"], -1)[kept]
    by = np.append(before, by)
    # Each one's parent is the last infection of its infector before it.
    moments, rank = np.unique(time, return_inverse=True)
    keys = (row * held.nodes + node) * len(moments) + rank
    order = np.argsort(keys)
    last = np.searchsorted(keys[order], (row * held.nodes + by) * len(moments) + rank) - 1
    return Infections(row, node, time.clip(0).astype(np.float64), np.where(by < 0, -1, order[last]))


def infections_of(held: Recorded, name: str) -> Infections:
    held.require(name, "history")
    if held.unfinished:
        option, limit = held.limit
        checks.warn(
            f"{held.unfinished:,} runs were cut off at {option}={limit}, so the last cases had no "
            f"time to infect, and {name} comes out too low for them; raise it if they can end"
        )
    return _first_infections(held) if held.is_plain_outbreak else _all_infections(held.with_moves())


def offspring(held: Recorded) -> NDArray[np.int64]:
    found = infections_of(held, "offspring")
    parents = found.parent[found.parent >= 0]
    cells = found.row[parents] * held.nodes + found.node[parents]
    return np.bincount(cells, minlength=held.replicates * held.nodes).reshape(-1, held.nodes)


def generation_times(held: Recorded) -> NDArray[np.float64]:
    found = infections_of(held, "generation_times")
    return (found.time - found.time[found.parent])[found.parent >= 0]


def reproduction_number(held: Recorded) -> Reproduction:
    found, times = infections_of(held, "reproduction_number"), held.times
    caused = np.bincount(found.parent[found.parent >= 0], minlength=len(found.row))
    rounding = held.provenance.get("time_rounding", 0)
    point, size = np.searchsorted(times + rounding, found.time), len(times) + 1
    cases = np.bincount(point, minlength=size)
    cells, which = np.unique(held.units[found.row] * size + point, return_inverse=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.bincount(point, caused, size) / cases
        # The cases of one replicate, or one network, are not independent.
        squares = np.bincount(cells % size, np.bincount(which, caused - mean[point]) ** 2, size)
        units = np.bincount(cells % size, minlength=size)
        stderr = np.where(units > 1, np.sqrt(squares * units / (units - 1)) / cases, np.nan)
    return Reproduction(*map(torch.from_numpy, (times, mean[:-1], stderr[:-1], cases[:-1])))
