"""Risks and groups: the outputs that depend on which nodes were cases.

Routes that list their cases count them one by one. Those with a bit for each replicate count the
plane of cases when a block has ended, and each step's transitions as they are made.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpusw._support.jit import by_class
from gpusw.engines.cpu.shared.bits import lane_bit
from gpusw.engines.cpu.shared.counters import count_vectors, drain
from gpusw.engines.cpu.shared.lanes import convert, count_bits, read, view, where
from gpusw.engines.cpu.shared.layout import COUNTER_BITS, TILE, Placed
from gpusw.engines.cpu.shared.simd import (
    LANES,
    WORDS,
    Pointer,
    aligned_words,
    load,
    no_unroll,
    splat,
    store,
)
from gpusw.engines.plan import BY_NODE, FLOWS, Detail, Lowered

_FEW_GROUPS = 16  # Up to here, a masked sum for each group beats a count for each node.


class ByNode(NamedTuple):
    wanted: bool
    has_risk: bool
    risk: Pointer
    groups: int  # Zero if there are none.
    group: Pointer  # By node, with a tile's padding.
    members: Pointer  # The nodes in the order of their groups,
    ends: Pointer  # and where each group begins and ends among those.
    group_size: Pointer  # [row, group]
    has_flows: bool  # Whether flows are counted by group.
    flows: Pointer  # [group, flow]: this step's, as a vector of eight parts.
    tile: Pointer  # The rest is scratch.
    counters: Pointer
    lanes: Pointer


class Unwanted(ByNode):
    """A type of its own, for which kernels are compiled without any of this module's code."""


def _if_wanted(function: Callable[..., None]) -> Any:
    return by_class(Unwanted=lambda *_: None, ByNode=function)


def flow_groups(plan: Lowered) -> int:
    """The groups in a table of flows."""
    return plan.groups.number if plan.groups and plan.detail > Detail.SIZE else 1


class NodeCounts:
    """A worker's memory for those outputs."""

    def __init__(self, plan: Lowered) -> None:
        self.plan = plan

    @functools.cached_property
    def _blank(self) -> ByNode:
        none = np.empty(0, np.int32)
        groups, group, sizes = self.plan.groups or (0, none, none)
        return ByNode(
            wanted=bool(self.plan.outputs & BY_NODE),
            has_risk=self.plan.risk,
            risk=none,
            groups=groups,
            group=np.append(group, np.zeros(TILE, np.int32)),
            members=np.argsort(group.astype(np.min_scalar_type(groups)), kind="stable"),
            ends=np.append(0, sizes.cumsum()),
            group_size=none[None],
            has_flows=flow_groups(self.plan) > 1,
            flows=aligned_words(groups * FLOWS * WORDS),
            tile=aligned_words(TILE * WORDS),
            counters=aligned_words(COUNTER_BITS * WORDS),
            lanes=np.zeros(LANES, np.int64),
        )

    def open(self, rows: int) -> ByNode:
        """Zeros for a batch."""
        if not self.plan.outputs & BY_NODE:
            return _UNWANTED
        self._blank.flows.fill(0)
        return self._blank._replace(
            risk=np.zeros(self.plan.nodes * self.plan.risk, np.int32),
            group_size=np.zeros((rows, self._blank.groups), np.int32),
        )


_INTS, _LONGS, _WORDS = (np.empty(0, kind) for kind in (np.int32, np.int64, np.uint64))
_UNWANTED = Unwanted(
    wanted=False,
    has_risk=False,
    risk=_INTS,
    groups=0,
    group=_INTS,
    members=_LONGS,
    ends=_LONGS,
    group_size=_INTS[None],
    has_flows=False,
    flows=_WORDS,
    tile=_WORDS,
    counters=_WORDS,
    lanes=_LONGS,
)


@_if_wanted
def count_case(by_node: ByNode, row: int, node: int, is_case: int) -> None:
    if by_node.has_risk:
        by_node.risk[node] += is_case
    if by_node.groups:
        by_node.group_size[row * by_node.groups + by_node.group[node]] += is_case


@_if_wanted
def count_word_flow(by_node: ByNode, flow: int, node: int, lanes: np.uint64) -> None:
    at = (by_node.group[node] * FLOWS + flow) * WORDS + (node & WORDS - 1)
    by_node.flows[at] += np.uint64(count_bits(np.int64(lanes)))


@_if_wanted
def count_vector_flow(by_node: ByNode, flow: int, node: int, moved: Pointer, at: int) -> None:
    place = (by_node.group[node] * FLOWS + flow) * WORDS
    store(by_node.flows, place, load(by_node.flows, place) + count_bits(load(moved, at)))


@_if_wanted
def count_span_flow(by_node: ByNode, flow: int, first: int, moved: Pointer, at: int) -> None:
    """Of 32 nodes in a row, with a word each."""
    if by_node.groups > _FEW_GROUPS:
        for i in range(32):
            count_word_flow(by_node, flow, first + i, moved[at + i])
        return
    counts = convert(count_bits(read(moved, at, 32)), np.uint16)
    own = convert(read(by_node.group, first, 32), np.uint16)
    for group in range(by_node.groups):
        no_unroll()
        fours = view(where(own == group, counts, 0), np.uint64)
        sums, place = fours * 0x0001000100010001 >> 48, (group * FLOWS + flow) * WORDS
        store(by_node.flows, place, load(by_node.flows, place) + sums)


@_if_wanted
def drain_flows(by_node: ByNode, table: Pointer, step: int, flows: int) -> None:
    """Add this step's first few flows to a table [step, group, flow], and zero them."""
    for group in range(by_node.groups):
        for cell in range(group * FLOWS, group * FLOWS + flows):
            total = np.uint64(0)
            for word in range(WORDS):
                total += by_node.flows[cell * WORDS + word]
            table[(step - 1) * by_node.groups * FLOWS + cell] += np.int64(total)
            store(by_node.flows, cell * WORDS, splat(0))


@_if_wanted
def clear_immune(
    by_node: ByNode,
    starts: Placed,
    plane: Pointer,
    origin: int,
    width: int,
    row: int,
    high: int,
    shared: bool,
) -> None:
    """Take the drawn immune nodes out of a plane, and the `shared` ones. See `count_plane`."""
    for i in range(starts.num_immune * width * shared):
        no_unroll()
        plane[origin + starts.immune[i // width] * width + i % width] = 0
    for lane in range(max(-row, 0), high):
        for i in range((row + lane) * starts.immune_each, (row + lane + 1) * starts.immune_each):
            no_unroll()
            plane[origin + starts.picked_immune[i] * width + (lane >> 6)] &= ~lane_bit(lane)


@_if_wanted
def count_plane(
    by_node: ByNode, plane: Pointer, origin: int, nodes: int, width: int, row: int, high: int
) -> None:
    """The plane has `width` words of cases for each node, from `origin` on.

    Lane i is row ``row + i`` of the batch. The lanes of no row are zero.
    """
    for node in range(nodes * by_node.has_risk):
        for at in range(origin + node * width, origin + (node + 1) * width):
            no_unroll()
            by_node.risk[node] += count_bits(np.int64(plane[at]))
    for group in range(by_node.groups):
        filled, stop = 0, by_node.ends[group + 1]
        for i in range(by_node.ends[group], stop):
            for word in range(width):
                no_unroll()
                by_node.tile[filled + word] = plane[origin + by_node.members[i] * width + word]
            filled += width
            while i == stop - 1 and filled % WORDS:
                by_node.tile[filled], filled = 0, filled + 1
            if filled == TILE * WORDS or i == stop - 1:
                count_vectors(by_node.counters, 0, by_node.tile, 0, filled // WORDS)
                filled = 0
        drain(by_node.counters, 0, by_node.lanes, 0)
        for lane in range(LANES):  # A vector may hold several nodes side by side.
            no_unroll()
            own = lane & 64 * width - 1
            if -row <= own < high:
                by_node.group_size[(row + own) * by_node.groups + group] += by_node.lanes[lane]
            by_node.lanes[lane] = 0
