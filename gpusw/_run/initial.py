"""`initial=`: picks by compartment, or the states from which a run goes on."""

import hashlib
import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import arrays, checks
from gpusw._support.checks import plural, show
from gpusw.errors import GpuswError, worded
from gpusw.network.core import Network, parts_of
from gpusw.network.labels import Labels
from gpusw.network.values import keyed
from gpusw.pick.rules import Rule, as_rule
from gpusw.process.durations import Duration, Fixed
from gpusw.process.features import in_each_layer
from gpusw.process.intensities import Branch, Stay
from gpusw.process.table import IMMUNE, Table
from gpusw.results.states import States


class Initial(NamedTuple):
    picks: dict[str, Rule]
    states: NDArray[np.int8] | None = None  # [replicates, nodes], or one row for all.
    seeds: tuple[int, ...] = ()  # Of the runs that started from states, this one included.
    times: NDArray[np.float64] | None = None  # On contacts: of each row of `states`, or of all.

    def describe(self) -> dict[str, Any]:
        if self.states is None:
            return {"picks": [[name, rule.settings] for name, rule in self.picks.items()]}
        return {"sha256": hashlib.sha256(self.states.data).hexdigest(), "seeds": list(self.seeds)}


def _is_keyed(given: Any) -> bool:
    return isinstance(given, Mapping) or arrays.is_a(given, "pandas", "Series")


def rows_of(given: Any) -> int | None:
    """The replicates for which it has states, if it has them for several."""
    if given is None or _is_keyed(given):
        return None
    shape = given.shape if hasattr(given, "shape") else arrays.cells(given).values.shape
    return shape[0] if len(shape) == 2 and shape[0] > 1 else None


def _picks(given: Any, names: tuple[str, ...], net: Network) -> dict[str, Rule]:
    found = keyed(given)
    pairs = list(zip(found.keys or (), found.values, strict=True))
    if pairs and all(isinstance(name, str) and name in names for _, name in pairs):  # By node.
        by_name = {name: [node for node, own in pairs if own == name] for name in names}
        pairs = [(name, nodes) for name, nodes in by_name.items() if nodes and name != names[0]]
    elif not any(name in names for name, _ in pairs):
        for _, name in (pair for pair in pairs if isinstance(pair[1], str)):
            checks.choice("compartment in initial:", name, names)
    rules = {}
    for name, nodes in pairs:
        if checks.choice("compartment in initial:", name, names) == names[0]:
            raise GpuswError(f"everyone else starts in {name!r} as it is; leave it out of initial")
        rules[name] = as_rule(nodes, f"initial {name!r}", net)
    return {name: rules[name] for name in names if name in rules}


def _numbered(values: NDArray[Any], meaning: Any, names: tuple[str, ...]) -> NDArray[np.int8]:
    """From names, or from places in `meaning`."""
    if values.dtype == object:  # As lists come.
        values = np.array(values.tolist())
    if values.dtype.kind in "OUST":
        meaning, places = np.unique(values.astype(str), return_inverse=True)
        meaning, values = meaning.tolist(), places.reshape(values.shape)
    if values.dtype.kind not in "iu" or values.min() < 0 or values.max() >= len(meaning):
        raise GpuswError(
            f"initial must hold the names of compartments, or their places from 0 in {meaning}"
        )
    for place, name in enumerate(meaning):
        if name not in names and (values == place).any():
            cause = checks.unknown("compartment", name, names)
            raise GpuswError(f"initial has nodes in an {cause}")
    return np.array([names.index(n) if n in names else 0 for n in meaning], np.int8)[values]


def _on_edited(states: NDArray[np.int8], old: Labels, new: Labels, first: str) -> NDArray[np.int8]:
    if old is new or old.items == new.items:
        return states
    places = np.array([-1 if (at := old.find(label)) is None else at for label in new.items])
    if not (kept := int((places >= 0).sum())):
        raise GpuswError("the network has none of the labels of initial; keep labels when editing")
    logging.getLogger("gpusw").info(
        "initial: left out %s that the network lacks, and put %s in %s",
        plural(len(old) - kept, "node"),
        plural(len(new) - kept, "new one"),
        first,
    )
    return np.where(places >= 0, states[:, places], np.int8(0))


def _require_no_clocks(table: Table) -> None:
    for move in table.moves:
        layered = in_each_layer(move)
        if move.contact or not isinstance(move.intensity, Duration):
            has_memory = "profile" in move.varies_by or any(
                isinstance(each, Stay | Branch) for each in layered
            )
        elif table.continuous:
            has_memory = move.intensity.kind != "exponential"
        else:
            has_memory = move.intensity != Fixed(1)
        if has_memory:
            raise GpuswError(
                f"states hold no clocks, so a run cannot go on from them where {str(move)!r} "
                f"takes {move.intensity}; use a chance or a rate, or give initial as picks by "
                "compartment"
            )


def initial_of(given: Any, table: Table, net: Network, replicates: int, seed: int) -> Initial:
    names = (*table.compartments, IMMUNE)
    if _is_keyed(given):
        return Initial(picks=_picks(given, names, net))
    values = arrays.complete("initial", given)
    if values.ndim not in (1, 2) or not values.size:
        raise GpuswError(
            "initial must be a dict like {'E': pick.random(5)}, or states such as "
            f"runs.states_at(12); got {show(given)}"
        )
    _require_no_clocks(table)
    origin = given.origin if isinstance(given, States) else None
    states = _numbered(np.atleast_2d(values), origin.compartments if origin else names, names)
    if origin and origin.labels is not None:
        states = _on_edited(states, origin.labels, parts_of(net).labels, names[0])
    if states.shape[1] != net.num_nodes:
        raise GpuswError(
            f"initial has states for {plural(states.shape[1], 'node')}, but the network has "
            f"{net.num_nodes:,}; give one for each, in the order of net.labels"
        )
    if len(states) not in (1, replicates):
        raise GpuswError(
            f"initial has states for {len(states):,} replicates, not {replicates:,}; leave out "
            "replicates, or give one row for all"
        )
    if seed in (seeds := origin.seeds if origin else ()):
        raise GpuswError(
            f"an earlier run that led to these states also went on from states with seed {seed}, "
            "and this one would repeat its random numbers; give each further leg a new seed"
        )
    return Initial(picks={}, states=np.ascontiguousarray(states), seeds=(*seeds, seed))


def doubt_starts(table: Table, sources: Rule | None, initial: Initial | None) -> None:
    if initial and initial.states is not None:
        return
    picks = initial.picks if initial else {}
    placed = {name for name, rule in picks.items() if not rule.is_empty} | {table.compartments[0]}
    placed |= {table.source} if sources else set()
    if not placed & table.live:
        checks.warn(
            "nobody starts in a compartment that infects, or can come to; with initial, only the "
            "sources that you give are added, so add some, as in "
            + worded("sources=pick.random(1)", "--sources random:1", 'sources = "random:1"')
        )
        return
    while (
        more := {m.target for m in table.moves if {m.origin, m.contact or m.origin} <= placed}
        - placed
    ):
        placed |= more
    for move in table.moves:
        for name in {move.origin, move.contact or move.origin} - placed:
            checks.warn(
                f"{str(move)!r} can never happen, as no node starts in {name!r} or comes to it; "
                "check the spelling, or place some there with initial"
            )
            return
