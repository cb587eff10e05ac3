"""Answer a `LiveEdgeSample`. Replicate i has the open arcs that first passage draws for it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support.jit import kernel
from gpusw.engines.answers import Graphs, Shields, Sizes, Totals
from gpusw.engines.cpu.routes.live_edges.components import Sample, condense, join_edges, sample_of
from gpusw.engines.cpu.routes.live_edges.dominators import Tree, shield, tree_of
from gpusw.engines.cpu.routes.live_edges.open_arcs import (
    IS_TYPICAL,
    OpenArcs,
    is_mutual,
    open_arcs_of,
)
from gpusw.engines.cpu.routes.live_edges.reachability import Reader, mark_hub, reach, reader_of
from gpusw.engines.cpu.shared.simd import no_unroll, pointers
from gpusw.engines.cpu.shared.worker import Batching, ThreadContext, Worker
from gpusw.engines.outcome import Outcome, outcome_of
from gpusw.engines.plan import LiveEdgeSample, Lowered, Need
from gpusw.engines.starts import Picked, Placed
from gpusw.engines.table import node_paths
from gpusw.engines.table.laws import Sojourns, TransitionTable
from gpusw.network.topology import Indices
from gpusw.process.definition import Stream

_NODES_AT_ONCE = 1 << 19  # Over the samples of a batch, counting an edge as a quarter of one.


class Drawing(NamedTuple):
    """What it takes to draw a replicate's open arcs."""

    model: TransitionTable
    sojourns: Sojourns
    path: node_paths.NodePath
    live: OpenArcs


@kernel
def _join_all(drawing: Drawing, sample: Sample, graphs: Graphs, first: int) -> None:
    sojourns, path = pointers(drawing.sojourns), pointers(drawing.path)
    for row in range(len(graphs.below_hub)):
        node_paths.key_replicate(sojourns, path, first + row)
        join_edges(
            pointers(drawing.model),
            sojourns,
            path,
            pointers(drawing.live),
            pointers(sample),
            pointers(graphs),
            row,
            first + row,
        )


@kernel
def _condense_all(
    drawing: Drawing,
    sample: Sample,
    graphs: Graphs,
    reader: Reader,
    first: int,
    typical: NDArray[np.bool_],
) -> None:
    sojourns, path = pointers(drawing.sojourns), pointers(drawing.path)
    for row in range(len(graphs.below_hub)):
        node_paths.key_replicate(sojourns, path, first + row)
        condense(
            pointers(drawing.model),
            sojourns,
            path,
            pointers(drawing.live),
            pointers(sample),
            pointers(graphs),
            row,
            first + row,
        )
        mark_hub(pointers(graphs), pointers(reader), row)
        for node in range(sample.nodes):
            typical[row, node] = sample.traits[node] & IS_TYPICAL


@kernel
def _add_sizes(
    graph_arrays: Graphs,
    reader_arrays: Reader,
    typical: NDArray[np.bool_],
    known: Indices,
    size_arrays: Sizes,
) -> None:
    """`known` is scratch, by component."""
    graphs, reader, sizes = pointers(graph_arrays), pointers(reader_arrays), pointers(size_arrays)
    for row in range(len(typical)):
        first = graphs.first[row]
        for own in range(graphs.first[row + 1] - first):
            no_unroll()
            known[own], arcs = graphs.weight[first + own], 0
            if reader.has_arcs:
                arcs = graphs.start[first + own + 1] - graphs.start[first + own]
            if arcs == 1:
                known[own] += known[graphs.target[graphs.start[first + own]]]
            elif arcs:
                known[own] = reach(graphs, reader, row, own)
        for node in range(reader.nodes):
            size = np.int64(known[graphs.component[row * reader.nodes + node]]) * typical[row, node]
            sizes.samples[node] += typical[row, node]
            sizes.total[node] += size
            sizes.squares[node] += size * size


@kernel
def _shield_all(
    drawing: Drawing,
    tree: Tree,
    placed: Placed,
    roots: Indices,
    first: int,
    shields: Shields,
    sizes: Totals,
) -> None:
    """`roots` are those whose base is neither susceptible nor immune."""
    model, sojourns, path = (
        pointers(drawing.model),
        pointers(drawing.sojourns),
        pointers(drawing.path),
    )
    live = pointers(drawing.live)
    immune = model.compartments - 1
    for row in range(len(sizes)):
        node_paths.key_replicate(sojourns, path, first + row)
        count = 0
        for node in roots:
            tree.heads[count], count = node, count + 1
        for entry, node in enumerate(placed.nodes[row]):
            if node >= 0:
                tree.heads[count], live.state[node] = node, placed.states[row, entry]
                count += placed.states[row, entry] != immune
        sizes[row] = shield(
            model,
            sojourns,
            path,
            live,
            pointers(tree),
            first + row,
            count,
            pointers(shields).spared,
        )
        for node in placed.nodes[row]:
            if node >= 0:
                live.state[node] = 0
                shields.placed[node] += 1
                shields.placed_cases[node] += sizes[row]


class LiveEdges(Worker):
    name = "live edges"
    streams = Stream.PASSAGE
    can = Need.FIRST_PASSAGE | Need.LIVE_EDGES | Need.DIRECTIONS

    def __init__(self, context: ThreadContext) -> None:
        super().__init__(context)
        plan = self.plan
        assert plan.starts.placing is not None
        source, self.arcs = plan.starts.placing.source, len(plan.topology.outgoing.edge)
        self.mutual = plan.live_edges != LiveEdgeSample.SHIELDS and is_mutual(plan, source)
        self.live = open_arcs_of(plan, source, self.mutual)
        self.drawing = Drawing(
            model=plan.law.model,
            sojourns=plan.law.sojourns,
            path=node_paths.node_path_of(plan),
            live=self.live,
        )
        self.reader = reader_of(plan.nodes, has_arcs=not self.mutual)
        make: Any = tree_of if plan.live_edges == LiveEdgeSample.SHIELDS else sample_of
        self.scratch = make(plan.nodes, self.arcs)

    @classmethod
    def serves(cls, plan: Lowered) -> bool:
        return super().serves(plan) and plan.live_edges is not None

    @classmethod
    def footprint(cls, plan: Lowered) -> int:
        return 120 * plan.nodes + 32 * plan.topology.num_edges + 64 * _NODES_AT_ONCE

    @classmethod
    def batching(cls, plan: Lowered) -> Batching:
        rows = max(_NODES_AT_ONCE // (plan.nodes + plan.topology.num_edges // 4), 1)
        return Batching(
            grain=1,
            first=min(rows, 256),
            most=1 << 16 if plan.live_edges == LiveEdgeSample.SHIELDS else rows,
        )

    def _graphs(self, first: int, count: int) -> tuple[Graphs, NDArray[np.bool_]]:
        """Also, by sample and node, whether its path is typical."""
        n, has_arcs = self.plan.nodes, not self.mutual
        graphs = Graphs(
            component=np.empty((count, n), np.int32),
            first=np.zeros(count + 1, np.int64),
            weight=np.zeros(count * n, np.int32),
            flags=np.zeros(count * n * has_arcs, np.uint8),
            start=np.zeros((count * n + 1) * has_arcs, np.int32),
            target=np.empty((count * self.arcs + 1) * has_arcs, np.int32),
            below_hub=np.zeros(count, np.int64),
        )
        typical = np.tile(self.live.state == 0, (count, 1))
        if self.mutual:
            _join_all(self.drawing, self.scratch, graphs, first)
        else:
            _condense_all(self.drawing, self.scratch, graphs, self.reader, first, typical)
        self.context.work["joined" if self.mutual else "condensed"] += count
        return graphs, typical

    def _answer(self, first: int, placed: Placed, sizes: Totals) -> Any:
        n, immune = self.plan.nodes, self.plan.law.model.immune
        if self.plan.live_edges == LiveEdgeSample.SHIELDS:
            self.live.state[:] = placed.base
            is_root = (placed.base != 0) & (placed.base != immune)
            shields, roots = Shields._make(np.zeros((3, n), np.int64)), np.flatnonzero(is_root)
            placed = Placed._make(map(np.ascontiguousarray, placed))
            _shield_all(self.drawing, self.scratch, placed, roots, first, shields, sizes)
            return shields
        self.live.state[self.plan.starts.immune.shared] = immune
        graphs, typical = self._graphs(first, len(sizes))
        if self.plan.live_edges == LiveEdgeSample.SIZES:
            totals = Sizes._make(np.zeros((3, n), np.int64))
            _add_sizes(graphs, self.reader, typical, self.scratch.found, totals)
            return totals
        used = graphs.first[-1]
        start = graphs.start[: used + 1].copy()
        return graphs._replace(
            weight=graphs.weight[:used].copy(),
            flags=graphs.flags[:used].copy(),
            start=start,
            target=graphs.target[: start.max(initial=0)].copy(),
        )

    def run(self, first: int, picked: Picked) -> Outcome | None:
        """Only the shields come with final sizes, as the others have no source."""
        assert picked.placed is not None
        sizes = np.zeros(picked.replicates, np.int64)
        answer = self._answer(first, picked.placed, sizes)
        self.context.ran[self.name] += len(sizes)
        return outcome_of(self.plan, first, final_size=sizes, finished=sizes >= 0, answer=answer)
