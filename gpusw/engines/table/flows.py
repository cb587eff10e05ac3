"""What routes with one bit a replicate make of `DiscreteTime`.

A flow is a way from one state to another whose bits are gathered and counted: first each kind of
contact transition, by origin and target, and then each spontaneous transition. A track is a set of
compartments whose visitors need a plane, as counting the entries would not do: the cases, and each
one on a cycle.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support.jit import kernel
from gpusw.engines.cpu.shared.simd import pointers, prefetch
from gpusw.engines.outcome import Outcome, outcome_of
from gpusw.engines.plan import Detail, Lowered
from gpusw.engines.starts import Placed
from gpusw.engines.table.buffers import counts_by_group, groups_of
from gpusw.engines.table.history import history_of
from gpusw.engines.table.laws import DiscreteTime, Integers, members
from gpusw.engines.table.log import Log, blank_log
from gpusw.engines.table.recorder import EVER
from gpusw.process.clocks import MAX_STEPS


class Flows(NamedTuple):
    number: int
    kinds: int
    kind: Integers  # By contact transition.
    origin: Integers  # By flow, in states.
    target: Integers
    rivalled: bool  # Whether two kinds have the same origin.
    tracks: int
    track: Integers  # Their sets of compartments.
    enters: Integers  # By flow: the tracks that it leads into, as a mask.


def flows_of(law: DiscreteTime) -> Flows:
    model = law.model
    ends = list(zip(model.origin.tolist(), model.target.tolist(), strict=True))
    kinds = list(dict.fromkeys(ends[: model.contacts]))
    origin, target = np.array(kinds + ends[model.contacts :]).T.copy()
    cycling = np.flatnonzero(members(model.revisited, model.compartments))
    track = np.append(model.cases, 1 << cycling)
    inside = [track[:, None] >> model.shown[states] & 1 for states in (origin, target)]
    return Flows(
        number=len(origin),
        kinds=len(kinds),
        kind=np.array([kinds.index(pair) for pair in ends[: model.contacts]]),
        origin=origin,
        target=target,
        rivalled=len({origin for origin, _ in kinds}) < len(kinds),
        tracks=len(track),
        track=track,
        enters=((inside[1] & ~inside[0]) << np.arange(len(track))[:, None]).sum(0),
    )


class Toss(NamedTuple):
    """One pass of a contact transition over the edges."""

    move: int
    phase: int
    gate: int  # The lanes that it is for: see `gate_of`.
    channel: int
    forward: bool  # From an edge's tail.
    backward: bool


def gate_of(switch: int, phase: int) -> int:
    """Gate 0 has all lanes. Each switch then has one for each of its phases."""
    return 0 if switch < 0 else 1 + 2 * switch + phase


def tosses_of(law: DiscreteTime, directed: bool) -> list[Toss]:
    chances, tosses = law.chances, []
    for move in range(law.model.contacts):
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


def starting_counts(plan: Lowered, placed: Placed) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
    """The counts at the start: [replicates, compartments], and [groups, compartments] in all."""
    model, rows = plan.law.model, len(placed.nodes)
    size, (groups, group) = model.compartments, groups_of(plan)
    shared = counts_by_group(plan, placed.base)
    row, entry = np.nonzero(placed.nodes >= 0)
    shown = model.shown[placed.states[row, entry]]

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
    peak_time: Integers
    queued: Integers
    tallies: Integers  # As in `Recorder`, but with every entry into a compartment counted as ever.
    visitors: list[Integers]  # Of each track but the first.
    total_changes: Integers
    counts: NDArray[np.int32]  # [points, compartments, replicates]
    log: NDArray[np.int32]  # [moves, 5]: the columns of `Log`, but for the last.


@kernel
def _sort_log(moves: NDArray[np.int32], place: Integers, log_arrays: Log) -> None:
    log = pointers(log_arrays)
    for i in range(len(moves)):
        at = place[moves[i, 0]]
        prefetch(log.time, at + 8)  # There are too many rows for the processor to follow.
        prefetch(log.node, at + 16)
        prefetch(log.before, at + 64)
        prefetch(log.after, at + 64)
        log.time[at], log.node[at] = moves[i, 1], moves[i, 2]
        log.before[at], log.after[at] = moves[i, 3], moves[i, 4]
        place[moves[i, 0]] = at + 1


def _by_replicate(moves: NDArray[np.int32], rows: int) -> Log:
    """A counting sort, which keeps the order of the steps."""
    counts, log = np.bincount(moves[:, 0], minlength=rows), blank_log(len(moves))
    log.row[:], log.by[:] = np.repeat(np.arange(rows, dtype=np.int32), counts), -1
    _sort_log(moves, counts.cumsum() - counts, log)
    return log


def from_tally(plan: Lowered[DiscreteTime], first: int, placed: Placed, tally: Tally) -> Outcome:
    model, summary = plan.law.model, plan.detail >= Detail.SUMMARY
    ends = np.stack((tally.end, tally.frozen))
    end = np.where(ends < 0, MAX_STEPS + 1, ends).min(0)
    tallies = tally.tallies.astype(np.int32)
    cycling = np.flatnonzero(members(model.revisited, model.compartments))
    for compartment, visitors in zip(cycling, tally.visitors, strict=summary):
        tallies[:, EVER, compartment] = visitors
    found: dict[str, Any] = {"tallies": tallies}
    if plan.timed:
        found |= history_of(plan, first, placed, _by_replicate(tally.log, len(end)))
    return outcome_of(
        plan,
        first,
        final_size=tally.group_sizes.sum(1),
        finished=end <= MAX_STEPS,
        duration=np.minimum(end, plan.law.max_steps),
        peak=tally.peak,
        peak_time=tally.peak_time,
        queued=tally.queued,
        changes=tally.total_changes,
        curves=tally.counts.transpose(1, 2, 0),
        risk=tally.risk,
        group_size=tally.group_sizes,
        **found,
    )
