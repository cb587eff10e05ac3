"""A plan in the form that the kernels read, and where they write.

A plane holds one bit for each node and replicate of a block: word w of node u, called a cell, is
at index ``u * 8 + w``. A node's eight cells fill one cache line.
"""

import math
from typing import NamedTuple, TypeVar

from gpusw._support import stream
from gpusw._support.caching import once_per_object
from gpusw._support.jit import inline
from gpusw.engines.cpu.shared.simd import Pointer
from gpusw.engines.outlook import arcs_of_a_case
from gpusw.engines.plan import Lowered
from gpusw.engines.special import Steps
from gpusw.engines.starts import Picked
from gpusw.network.topology import Topology

TILE = 64  # Nodes whose moves are buffered before they are counted.
COUNTER_BITS = 32
STRETCH = 6000  # Edges whose masks fill about half of a small L2 cache.
_THIN = 2.5

T = TypeVar("T")


class Graph(NamedTuple):
    n: int
    m: int
    directed: bool
    thin: bool  # So few edges to a node that loops over them would mostly be mispredicted.
    arcs_of_a_case: float  # The mean degree of a neighbour.
    top_degree: int
    start: Pointer
    neighbour: Pointer
    edge: Pointer
    edge_start: Pointer
    tail: Pointer
    head: Pointer
    stretch: int  # Nodes whose masks fit in the cache together.


class Rules(NamedTuple):
    """`Steps`, and what else of a plan the kernels read."""

    infect: int
    recover: int
    onset: int
    wane: int
    immunises: bool
    max_steps: int
    period: int
    open_until: int
    doses: int
    delay: int
    stamp_bits: int
    counted: int  # `Steps.counted`, as bits.
    reinfects: bool
    single_try: bool
    timed: bool
    lingers: bool
    dense_above: int  # The frontier's cost, in arcs, above which a sweep is cheaper.
    by_edge: bool
    edge_thresholds: Pointer
    schedule: Pointer  # A constant chance is a schedule of one step.
    schedule_length: int
    recovery: Pointer
    recovery_stride: int  # Zero if all nodes have one threshold.
    nodes_each: int  # Of networks laid side by side; otherwise zero.
    replicates_each: int
    first_network: int
    roots: Pointer
    cancel: Pointer


class Placed(NamedTuple):
    """Who starts infectious or immune: in all replicates, and in each one."""

    sources: Pointer
    num_sources: int
    immune: Pointer
    num_immune: int
    picked_sources: Pointer
    sources_each: int
    picked_immune: Pointer
    immune_each: int
    queue: Pointer
    queue_length: int


@inline
def source(starts: Placed, row: int, i: int) -> int:
    """A replicate's own sources come first, and then the shared ones."""
    each = starts.sources_each
    return starts.picked_sources[row * each + i] if i < each else starts.sources[i - each]


class Buffers(NamedTuple):
    """Per-replicate results of a batch, and flows with room for `capacity` steps."""

    final_size: Pointer
    finished: Pointer
    duration: Pointer
    peak: Pointer
    peak_time: Pointer
    total_time: Pointer
    queued: Pointer
    times: Pointer  # [replicate, node]
    capacity: int
    curves: bool  # Whether to fill `lane_flows`.
    groups: int
    block_flows: Pointer  # [step, group, flow]
    total_flows: Pointer  # The same shape.
    lane_flows: Pointer  # [step, flow, lane]


@once_per_object
def _graph(net: Topology) -> Graph:
    n, m = net.num_nodes, net.num_edges
    return Graph(
        n=n,
        m=m,
        directed=net.directed,
        thin=m < _THIN * n,
        arcs_of_a_case=arcs_of_a_case(net),
        top_degree=int(net.degrees.max()),
        start=net.outgoing.start,
        neighbour=net.outgoing.neighbour,
        edge=net.outgoing.edge,
        edge_start=net.edge_start,
        tail=net.tail,
        head=net.head,
        stretch=math.ceil(STRETCH * n / (m + 1) / TILE) * TILE,
    )


def graph_of(plan: Lowered) -> Graph:
    """Of networks side by side, a kernel sees one at a time, and never sweeps its edges."""
    graph = _graph(plan.topology)
    return graph._replace(n=plan.nodes, m=0) if plan.side_by_side else graph


def rules_of(plan: Lowered[Steps], dense_above: int, cancel: Pointer) -> Rules:
    law = plan.law
    each = plan.side_by_side.replicates_each if plan.side_by_side else 1
    return Rules(
        infect=law.infect,
        recover=law.recover,
        onset=law.onset,
        wane=law.wane,
        immunises=law.immunises,
        max_steps=law.max_steps,
        period=law.period,
        open_until=law.open_until,
        doses=law.doses,
        delay=law.delay,
        stamp_bits=law.period.bit_length(),
        counted=sum(flag << row for row, flag in enumerate(law.counted)),
        reinfects=law.reinfects,
        single_try=law.single_try,
        timed=plan.timed,
        lingers=law.lingers,
        dense_above=dense_above,
        by_edge=law.by_edge is not None,
        edge_thresholds=law.by_slot,
        schedule=law.schedule,
        schedule_length=len(law.schedule),
        recovery=law.recovery,
        recovery_stride=int(law.by_node is not None),
        nodes_each=plan.nodes if plan.side_by_side else 0,
        replicates_each=each,
        first_network=plan.first // each,
        roots=stream.coin_roots(plan.seed),
        cancel=cancel,
    )


def placed_of(picked: Picked) -> Placed:
    return Placed(
        sources=picked.sources.shared,
        num_sources=len(picked.sources.shared),
        immune=picked.immune.shared,
        num_immune=len(picked.immune.shared),
        picked_sources=picked.sources.own,
        sources_each=picked.sources.own.shape[1],
        picked_immune=picked.immune.own,
        immune_each=picked.immune.own.shape[1],
        queue=picked.queue,
        queue_length=picked.queue.shape[1],
    )
