"""Sort a table's coins into rounds, each of which is one comparison for a vector of lanes.

An edge or a node has one number in each lane. A round has `ARMS` arms, each with a threshold and
with lanes that no other arm of it has. Rounds that share their numbers are adjacent, and a state's
spontaneous transitions come in their order.
"""

import itertools
from typing import NamedTuple

import numpy as np

from gpusw.engines.plan import INFECT
from gpusw.engines.table.flows import Flows, gate_of, tosses_of
from gpusw.engines.table.laws import DiscreteTime, Integers

ARMS = 3


class Arm(NamedTuple):
    purpose: int
    channel: int
    rank: int  # Among the spontaneous transitions of its state.
    move: int
    phase: int
    gate: int
    # An spontaneous transition counts as forward. An arm that only fills a round is neither.
    forward: bool
    backward: bool
    flow: int
    varies: bool  # Whether its threshold depends on the edge or node.


class Arms(NamedTuple):
    """The fields of `Arm`, each for all arms. Those of contact transitions come first."""

    purpose: Integers
    channel: Integers
    rank: Integers
    move: Integers
    phase: Integers
    gate: Integers
    forward: Integers
    backward: Integers
    flow: Integers
    varies: Integers
    on_edges: int
    number: int


def _on_edges(law: DiscreteTime, flows: Flows, directed: bool) -> list[Arm]:
    arms = []
    for toss in tosses_of(law, directed):
        varies = bool(law.chances.stride[toss.move])
        arm = Arm(
            purpose=INFECT, rank=0, flow=flows.kind[toss.move], varies=varies, **toss._asdict()
        )
        if varies and toss.forward and toss.backward:
            arms += [arm._replace(backward=False), arm._replace(forward=False)]
        else:
            arms.append(arm)
    return arms


def _on_nodes(law: DiscreteTime, flows: Flows) -> list[Arm]:
    model, chances, arms = law.model, law.chances, []
    for move in range(model.contacts, chances.moves):
        state, switch = model.origin[move], chances.switch[move]
        first = model.own_start[state]
        arms += [
            Arm(
                purpose=chances.purpose[state],
                channel=0,
                rank=move - first,
                move=move,
                phase=phase,
                gate=gate_of(switch, phase),
                forward=True,
                backward=False,
                flow=flows.kinds + move - model.contacts,
                varies=bool(chances.stride[first : move + 1].any()),
            )
            for phase in range(1 + (switch >= 0))
        ]
    return arms


def arms_of(law: DiscreteTime, flows: Flows, directed: bool) -> Arms:
    arms: list[Arm] = []
    unsorted = _on_edges(law, flows, directed) + _on_nodes(law, flows)
    for _, alike in itertools.groupby(sorted(unsorted), lambda arm: arm[:3]):
        arms += alike
        arms += [arms[-1]._replace(forward=False, backward=False, varies=False)] * (
            -len(arms) % ARMS
        )
    on_edges = sum(arm.purpose == INFECT for arm in arms)
    return Arms._make([*np.array(arms, np.int64).T.copy(), on_edges, len(arms)])
