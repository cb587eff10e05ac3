"""What routes with one bit a replicate make of `Moves`.

A flow is a way from one state to another whose bits are gathered and counted: first each kind of
contact move, by origin and target, and then each own move. A track is a set of compartments whose
visitors need a plane, as counting the entries would not do: the cases, and each one on a cycle.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw.engines.plan import MAX_STEPS, Detail, Plan
from gpusw.engines.protocol import Census, Log, Outcome
from gpusw.engines.starts import Placed
from gpusw.engines.table.books import counts_by_group, groups_of, members
from gpusw.engines.table.laws import Integers, Moves
from gpusw.engines.table.ledger import EVER


class Flows(NamedTuple):
    number: int
    kinds: int
    kind: Integers  # By contact move.
    origin: Integers  # By flow, in states.
    target: Integers
    rivalled: bool  # Whether two kinds have the same origin.
    tracks: int
    track: Integers  # Their sets of compartments.
    enters: Integers  # By flow: the tracks that it leads into, as a mask.


def flows_of(law: Moves) -> Flows:
    scheme = law.scheme
    ends = list(zip(scheme.origin.tolist(), scheme.target.tolist(), strict=True))
    kinds = list(dict.fromkeys(ends[: scheme.contacts]))
    origin, target = np.array(kinds + ends[scheme.contacts :]).T.copy()
    cycling = np.flatnonzero(members(scheme.revisited, scheme.compartments))
    track = np.append(scheme.cases, 1 << cycling)
    inside = [track[:, None] >> scheme.shown[states] & 1 for states in (origin, target)]
    return Flows(
        number=len(origin),
        kinds=len(kinds),
        kind=np.array([kinds.index(pair) for pair in ends[: scheme.contacts]]),
        origin=origin,
        target=target,
        rivalled=len({origin for origin, _ in kinds}) < len(kinds),
        tracks=len(track),
        track=track,
        enters=((inside[1] & ~inside[0]) << np.arange(len(track))[:, None]).sum(0),
    )


class Toss(NamedTuple):
    """One pass of a contact move over the edges."""

    move: int
    phase: int
    gate: int  # The lanes that it is for: see `gate_of`.
    channel: int
    forward: bool  # From an edge's tail.
    backward: bool


def gate_of(switch: int, phase: int) -> int:
    """Gate 0 has all lanes. Each switch then has one for each of its phases."""
    return 0 if switch < 0 else 1 + 2 * switch + phase


def tosses_of(law: Moves, directed: bool) -> list[Toss]:
    chances, tosses = law.chances, []
    for move in range(law.scheme.contacts):
        switch, channel = int(chances.switch[move]), int(chances.channel[move])
        sides = [(channel, True, not directed)]
        if chances.sided[move] and not directed:
            sides = [(channel, True, False), (channel + 1, False, True)]
        tosses += [
            Toss(move, phase, gate_of(switch, phase), own, forward, backward)
            for phase in range(1 + (switch >= 0))
            for own, forward, backward in sides
        ]
    return tosses


def opening(plan: Plan, placed: Placed) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
    """The counts at the start: [replicates, compartments], and [groups, compartments] in all."""
    scheme, rows = plan.law.scheme, len(placed.nodes)
    size, (groups, group) = scheme.compartments, groups_of(plan)
    shared = counts_by_group(plan, placed.base)
    row, entry = np.nonzero(placed.nodes >= 0)
    shown = scheme.shown[placed.states[row, entry]]

    def placed_by(owner: NDArray[np.integer], owners: int) -> NDArray[np.int64]:
        cells = owner.astype(np.int64) * size + shown
        counts = np.bincount(cells, minlength=owners * size).reshape(owners, size)
        counts[:, 0] -= counts.sum(1)
        return counts

    return (
        (placed_by(row, rows) + shared.sum(0)).astype(np.int32),
        placed_by(group[placed.nodes[row, entry]], groups) + rows * shared,
    )


class Tally(NamedTuple):
    """What such a route has counted, as far as the plan asks for it."""

    group_sizes: Integers  # [replicates, groups]
    risk: Integers
    end: Integers  # The first step after which nobody was live, or -1.
    frozen: Integers  # The last step in which something could move; -1 if there was no last.
    peak: Integers
    queued: Integers
    tallies: Integers  # As in `Census`, but with every entry into a compartment counted as ever.
    visitors: list[Integers]  # Of each track but the first.
    total_changes: Integers
    counts: NDArray[np.int32]  # [points, compartments, replicates]
    log: NDArray[np.int32]  # [moves, 5]: the columns of `Log`, but for the last.


def outcome_of(plan: Plan[Moves], first: int, tally: Tally) -> Outcome:
    scheme, summary = plan.law.scheme, plan.detail >= Detail.SUMMARY
    ends = np.stack((tally.end, tally.frozen))
    end = np.where(ends < 0, MAX_STEPS + 1, ends).min(0)
    tallies = tally.tallies.astype(np.int32)
    cycling = np.flatnonzero(members(scheme.revisited, scheme.compartments))
    for compartment, visitors in zip(cycling, tally.visitors, strict=summary):
        tallies[:, EVER, compartment] = visitors
    row, step, node, before, after = tally.log.T.copy()
    log = Log(
        row=row,
        time=step.astype(np.float64),
        node=node,
        before=before.astype(np.int8),
        after=after.astype(np.int8),
        by=np.full_like(row, -1),
    )
    changes = np.diff(tally.counts, axis=0, prepend=np.int32(0)).transpose(2, 0, 1)
    return Outcome(
        first=first,
        final_size=tally.group_sizes.sum(1),
        finished=end <= MAX_STEPS,
        duration=np.minimum(end, plan.law.max_steps),
        peak=tally.peak,
        queued=tally.queued if plan.doses else None,
        census=Census(
            tallies=tallies if summary else None,
            total_changes=tally.total_changes if summary else None,
            changes=changes if plan.detail >= Detail.CURVES else None,
            risk=tally.risk if plan.risk else None,
            group_sizes=tally.group_sizes.astype(np.int32) if plan.groups else None,
            log=log if plan.timed else None,
        ),
    )
