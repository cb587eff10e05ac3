"""Campaigns, for the routes that follow one replicate's nodes. `tensor.doses` defines them.

A node's *marks* have a bit for each campaign that gave it a dose, and above those a bit for each
leaky one that protects it.
"""

import itertools
from typing import NamedTuple

import numpy as np

from gpusw._support import stream
from gpusw._support.jit import child, helper, inline
from gpusw.engines.cpu.shared.simd import Pointer, lowest_bit, no_unroll
from gpusw.engines.plan import Plan
from gpusw.network.topology import Indices
from gpusw.process.campaigns import MOST_CAMPAIGNS, Rollout
from gpusw.process.clocks import MAX_STEPS, Floats
from gpusw.rng import Purpose

# By row and campaign: its place in the queue, the doses given, and those of them that have acted.
PLACE, GIVEN, ACTED, _FIGURES = range(4)


class Campaigns(NamedTuple):
    """Those of a batch."""

    number: int
    delay: Pointer
    lag: Pointer
    leaky: Pointer
    repeats: Pointer  # 1 if its queue may name a node twice. Only then are its doses marked.
    last: Pointer  # The last step with doses.
    total_start: Pointer  # Campaign c has ``total_start[c]:total_start[c + 1]`` of `totals`:
    totals: Pointer  # the doses in its first 0, 1, ... steps.
    efficacies: Pointer  # For node v in row r, at ``efficacy_at + v * by_node + r * by_row``.
    efficacy_at: Pointer
    by_node: Pointer
    by_row: Pointer
    keys: Pointer  # By row.
    queue_start: Pointer  # Likewise for the entries of a row's queue, and of its `dosed`.
    queues: Pointer
    dosed: Pointer  # The nodes, in order.
    progress: Pointer  # [row, campaign, figure]


def efficacies_of(plan: Plan, campaign: Rollout, first: int, count: int) -> Floats:
    """As [nodes, replicates], with an axis of 1 where they are all the same."""
    parameters = plan.parameters
    if campaign.has_vaccine and parameters and parameters.efficacies is not None:
        return parameters.efficacies[None, parameters.rows(first, count)]
    return np.reshape(campaign.efficacy, (-1, 1))


def last_step(campaign: Rollout) -> int:
    steps = int(np.flatnonzero([1, *campaign.doses])[-1])
    return MAX_STEPS if campaign.doses[-1] else campaign.delay + steps


def campaigns_of(plan: Plan, first: int, queues: Indices) -> Campaigns:
    listed = plan.process.campaigns
    count = len(queues) if listed else 0
    efficacies = [efficacies_of(plan, each, first, count) for each in listed]
    totals = [np.cumsum([0, *each.doses]) for each in listed]

    def starts(sizes: list[int]) -> Pointer:
        return np.array([0, *itertools.accumulate(sizes)], np.int64)

    def column(values: list[int]) -> Pointer:
        return np.array(values, np.int64)

    return Campaigns(
        number=len(listed),
        delay=column([each.delay for each in listed]),
        lag=column([each.lag for each in listed]),
        leaky=column([each.leaky for each in listed]),
        repeats=column([queue.may_repeat for queue in plan.starts.queues]),
        last=column([last_step(each) for each in listed]),
        total_start=starts([len(each) for each in totals]),
        totals=np.concatenate([column([]), *totals]),
        efficacies=np.concatenate([np.empty(0), *(each.ravel() for each in efficacies)]),
        efficacy_at=starts([each.size for each in efficacies]),
        by_node=column([each.shape[0] > 1 for each in efficacies]),
        by_row=column([each.shape[1] > 1 for each in efficacies]),
        keys=stream.child(stream.draw_root(plan.seed, Purpose.VACCINE), first + np.arange(count)),
        queue_start=starts([queue.size for queue in plan.starts.queues]),
        queues=np.ascontiguousarray(queues),
        dosed=np.empty(queues.shape[:2], np.int32),
        progress=np.zeros((count, len(listed), _FIGURES), np.int64),
    )


@inline
def _doses_by(campaigns: Campaigns, campaign: int, step: int) -> int:
    first, last = campaigns.total_start[campaign], campaigns.total_start[campaign + 1] - 1
    at = first + max(step - campaigns.delay[campaign], 0)
    each = campaigns.totals[last] - campaigns.totals[last - 1]
    return campaigns.totals[min(at, last)] + max(at - last, 0) * each


@inline
def progress_at(campaigns: Campaigns, row: int, campaign: int) -> int:
    return (row * campaigns.number + campaign) * _FIGURES


@inline
def _entries(campaigns: Campaigns, row: int, campaign: int) -> tuple[int, int]:
    """The first of its queue, and their number."""
    start = campaigns.queue_start
    return row * start[campaigns.number] + start[campaign], start[campaign + 1] - start[campaign]


@inline
def _efficacy(campaigns: Campaigns, row: int, campaign: int, node: int) -> float:
    at = campaigns.efficacy_at[campaign] + campaigns.by_node[campaign] * node
    return campaigns.efficacies[at + campaigns.by_row[campaign] * row]


@helper
def give_doses(
    campaigns: Campaigns,
    row: int,
    campaign: int,
    step: int,
    states: Pointer,
    shown: Pointer,
    immune: int,
    marks: Pointer,
) -> None:
    """`shown` has each state's compartment."""
    at, (first, length) = progress_at(campaigns, row, campaign), _entries(campaigns, row, campaign)
    place, given = campaigns.progress[at + PLACE], campaigns.progress[at + GIVEN]
    goal = _doses_by(campaigns, campaign, step)
    while given < goal and place < length and not campaigns.repeats[campaign]:
        no_unroll()
        node = campaigns.dosed[first + given] = campaigns.queues[2 * (first + place)]
        place, given = (
            length if node < 0 else place + 1,
            given + (node >= 0 and shown[states[node]] == 0),
        )
    while given < goal and place < length:
        a, b = campaigns.queues[2 * (first + place)], campaigns.queues[2 * (first + place) + 1]
        place = length if a < 0 else place + 1
        if a < 0 or (marks[a] | marks[b]) >> campaign & 1:
            continue
        one, other = shown[states[a]], shown[states[b]]
        if one != immune and other != immune and (one == 0 or other == 0):
            node = campaigns.dosed[first + given] = a if one == 0 else b
            marks[node] |= 1 << campaign
            given += 1
    campaigns.progress[at + PLACE], campaigns.progress[at + GIVEN] = place, given


@helper
def act(
    campaigns: Campaigns,
    row: int,
    campaign: int,
    step: int,
    states: Pointer,
    shown: Pointer,
    marks: Pointer,
    immune: Pointer,
) -> int:
    """Let the doses that are due act. Lists the nodes that turn `immune`, and counts them."""
    at, first = progress_at(campaigns, row, campaign), _entries(campaigns, row, campaign)[0]
    due = _doses_by(campaigns, campaign, step - campaigns.lag[campaign])
    due, count = min(due, campaigns.progress[at + GIVEN]), 0
    for i in range(first + campaigns.progress[at + ACTED], first + due):
        no_unroll()
        node = immune[count] = np.int64(campaigns.dosed[i])
        acts = shown[states[node]] == 0
        if campaigns.leaky[campaign]:
            marks[node] |= np.int64(acts) << MOST_CAMPAIGNS + campaign
        else:
            number = np.int64(child(campaigns.keys[row], node + (campaign + 1 << 32)) >> 32)
            count += acts & ((number + 0.5) * 2.0**-32 < _efficacy(campaigns, row, campaign, node))
    campaigns.progress[at + ACTED] = due
    return count


@inline
def next_step(campaigns: Campaigns, row: int, step: int) -> float:
    """The first after this one in which a dose may be given or may act; or infinity."""
    soonest = np.inf
    for campaign in range(campaigns.number):
        no_unroll()
        at, length = progress_at(campaigns, row, campaign), _entries(campaigns, row, campaign)[1]
        goes_on = campaigns.progress[at + PLACE] < length and step < campaigns.last[campaign]
        if goes_on or campaigns.progress[at + ACTED] < campaigns.progress[at + GIVEN]:
            soonest = min(soonest, max(step, campaigns.delay[campaign]) + 1)
    return soonest


@inline
def leak(campaigns: Campaigns, row: int, marks: int, node: int) -> float:
    """The susceptibility that the campaigns leave to a node."""
    left, active = 1.0, np.int64(marks) >> MOST_CAMPAIGNS
    while active:
        left *= 1 - _efficacy(campaigns, row, lowest_bit(active), node)
        active &= active - 1
    return left


@helper
def clear_marks(campaigns: Campaigns, row: int, marks: Pointer) -> None:
    for campaign in range(campaigns.number):
        first = _entries(campaigns, row, campaign)[0]
        given = campaigns.progress[progress_at(campaigns, row, campaign) + GIVEN]
        for i in range(given * (campaigns.repeats[campaign] | campaigns.leaky[campaign])):
            marks[campaigns.dosed[first + i]] = 0
