"""Allocate a batch of a table on the device, and launch its steps."""

import functools
from typing import Any

import numpy as np
import torch
from torch import Tensor
from triton import cdiv

from gpusw._support import stream
from gpusw.engines.gpu.routes.step.transmission import dose
from gpusw.engines.gpu.routes.table import transitions, transmission
from gpusw.engines.gpu.routes.table.figures import Figures
from gpusw.engines.gpu.routes.table.tables import Tables
from gpusw.engines.gpu.shared.counters import add_counts, by_row
from gpusw.engines.gpu.shared.picks import Chosen, picked_on_host
from gpusw.engines.gpu.shared.route import MOST_ROUNDS, GpuRoute
from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import ANY_RUN, GENERAL_OUTPUTS, Detail, Lowered, Need
from gpusw.engines.starts import Placed
from gpusw.engines.table.buffers import groups_of
from gpusw.engines.table.flows import Tally, from_tally
from gpusw.engines.table.laws import members
from gpusw.engines.tensor.times import on_host
from gpusw.process.definition import Stream
from gpusw.rng import Purpose


class TableLanes(GpuRoute):
    name = "table lanes"
    streams = Stream.STEPS
    fills = GENERAL_OUTPUTS
    can = Need.DISCRETE_TIME | Need.RESTLESS | Need.DOSES | ANY_RUN | Need.VARIANTS

    @classmethod
    def shape(cls, plan: Lowered) -> Any:
        tables, law = Tables(plan), plan.law
        steps = law.chances.rows, law.chances.single_try, law.max_steps, law.doses, law.delay
        return (
            law.model,
            law.triggers,
            steps,
            tables.base,
            tables.at,
            tables.tosses(),
            tables.leavers(),
        )

    def __init__(self, engine: Any, plan: Any) -> None:
        super().__init__(engine, plan)
        self.all_tables = list(map(Tables, plan.each))
        self.tables = self.all_tables[0]
        self._bounds: tuple[int, Tensor] | None = None

    def bytes_per_word(self) -> int:
        model, tables = self.plan.law.model, self.tables
        planes = model.states + tables.hits + len(tables.flows) + tables.base.tracks + tables.digits
        counted = 64 * MOST_ROUNDS * 16 * (len(tables.flows) + model.compartments)
        return 8 * (planes + 4) * self.plan.nodes + counted

    @functools.cached_property
    def fixed(self) -> dict[str, Tensor]:
        """What is the same in all steps and batches."""
        tables = self.tables
        root = stream.draw_root(self.plan.seed, [Purpose.INFECTOR]).view(np.int64)
        return {
            "tosses": self.put(tables.tosses()),
            "leavers": self.put(tables.leavers()),
            "flows": self.put(tables.flows),
            "roles": self.put(tables.roles),
            "phase_apart": self.put(tables.at[-1:].copy()),
            "choice_root": self.put(root),
            "group": self.put(groups_of(self.plan)[1]),
        }

    def bounds(self, step: int) -> Tensor:
        row = min(step, self.plan.law.chances.rows) - 1
        if self._bounds is None or self._bounds[0] != row:
            self._bounds = row, self.put(np.array([each.bounds(row) for each in self.all_tables]))
        return self._bounds[1]

    def run(self, first: int, count: int) -> Outcome:
        batch, law = _Batch(self, first, count), self.plan.law
        ends_early = self.plan.detail == Detail.SIZE and law.model.settles
        for steps in self.rounds(law.max_steps):
            # Switches and doses need each step's counts before the next.
            stride = 1 if law.chances.switches or law.doses else len(steps)
            for at in range(0, len(steps), stride):
                batch.advance(steps[at : at + stride])
            if not (batch.figures.active if ends_early else batch.figures.frozen < 0).any():
                break
        else:
            batch.look_ahead(law.max_steps + 1)
        return batch.outcome()


class _Batch:
    def __init__(self, route: TableLanes, first: int, count: int) -> None:
        self.route = route
        self.first = first
        self.plan = plan = route.plan
        self.tables = tables = route.tables
        self.lanes = lanes = route.lanes(first, count)
        picked = picked_on_host(plan, first, count, route.picker)
        assert picked.placed is not None
        self.placed = picked.placed
        self.figures = Figures(route, tables, picked.placed)
        self.states = self._placed(picked.placed)
        self.hit = self._planes(tables.hits)
        self.moves = self._planes(len(tables.flows))
        self.began = self._planes(tables.digits)
        self.tracks = self._planes(tables.base.tracks)
        shown = plan.law.model.shown
        for plane, track in zip(self.tracks, tables.base.track, strict=True):
            for state in np.flatnonzero(members(track, len(shown))[shown]):
                plane |= self.states[state]
        self.gates = lanes.in_use.repeat(1 + 2 * plan.law.chances.switches, 1)
        self.spreads = lanes.stamps(plan.nodes, 1)
        self.due = lanes.stamps(plan.nodes, 1)
        self.queue = route.put(picked.queue, torch.int32)
        self.queued = route.full((count,), 0)
        self.log = [np.empty((0, 5), np.int32)]

    def _planes(self, count: int) -> Tensor:
        lanes = self.lanes
        return self.route.full((count, lanes.columns, self.plan.nodes, lanes.width), 0, torch.int64)

    def _placed(self, placed: Placed) -> Tensor:
        n, put = self.plan.nodes, self.route.put
        states = self._planes(self.plan.law.model.states)
        states[0] = self.lanes.in_use.view(self.lanes.columns, 1, -1)
        for state in np.union1d(placed.base, placed.states)[::-1].tolist():
            if state:  # Row n takes the entries of other states, and is dropped.
                own = np.where((placed.states == state) & (placed.nodes >= 0), placed.nodes, n)
                chosen = Chosen(shared=put(np.flatnonzero(placed.base == state)), own=put(own))
                states[state] = self.lanes.marked(n + 1, chosen)[:, :n]
                states[0] &= ~states[state]
        return states

    def _dose(self, step: int) -> Tensor | None:
        """Returns the lanes that took one, for each state that can."""
        law, dosed = self.plan.law, self.tables.dosed.tolist()
        if not (law.doses and step > law.delay and self.queue.numel()):
            return None
        before, immune = self.states[dosed], self.states[law.model.immune]
        self.route.launch(
            dose,
            grid=(cdiv(len(self.queue), 32),),
            queue=self.queue,
            queued=self.queued,
            going_on=self.figures.active,
            taken=~(before[0] | before[-1]),
            immune=immune,
            given_out=torch.empty_like(self.queued),
            n=self.plan.nodes,
            shift=self.lanes.shift,
            entries=self.queue.shape[1],
            doses=min(law.doses, self.queue.shape[1]),
            lanes=self.lanes.lane,
            count=len(self.queue),
        )
        self.states[dosed] = before & ~immune
        return before & immune

    def _redo(self, doses: Tensor, stirring: Tensor) -> None:
        """Take doses back, to be made and counted as moves; but not those after a lane's end."""
        doses &= stirring.view(self.lanes.columns, 1, -1)
        self.hit[self.tables.base.kinds :] = doses
        self.states[self.tables.dosed.tolist()] ^= doses
        self.states[self.plan.law.model.immune] ^= doses[0] | doses[-1]

    def _choose(self, step: int, stirring: Tensor, row: int) -> Tensor | None:
        """Fill `hit` and `moves`. Returns the doses."""
        route, plan, lanes, fixed = self.route, self.plan, self.lanes, self.route.fixed
        chances, kinds = plan.law.chances, self.tables.base.kinds
        self.figures.switch()
        for switch, phase in enumerate(self.figures.phases):
            self.gates[2 + 2 * switch] = lanes.as_words(phase)
            self.gates[1 + 2 * switch] = ~self.gates[2 + 2 * switch]
        doses = self._dose(step)
        if doses is not None:
            self.due.masked_fill_((doses != 0).any(0).any(-1), step)
        common = {
            "bounds": route.bounds(step),
            "variants": lanes.variants,
            "table_size": route.bounds(step).shape[1],
            "roots": route.coin_roots,
            "stream_words": lanes.stream_words,
            "states": self.states,
            "gates": self.gates,
            "hit": self.hit,
            "due": self.due,
            "n": plan.nodes,
            "shift": lanes.shift,
            "step": step,
        }
        trying = common | {"tosses": fixed["tosses"], "coin_step": step * (not chances.single_try)}
        edges = plan.topology.num_edges
        route.launch(
            transmission.try_edges,
            **lanes.sized(edges, most=32, depth=len(fixed["tosses"])),
            ends=route.network.ends,
            spreads=self.spreads,
            stirring=stirring,
            m=edges,
            row=row,
            **trying,
        )
        if self.tables.base.rivalled and edges:
            route.launch(
                transmission.settle_rivals,
                grid=lanes.grid(plan.nodes, 1),
                start=route.network.incoming.start,
                arcs=route.network.incoming.arcs,
                choice_root=fixed["choice_root"],
                kinds=kinds,
                num_tosses=len(fixed["tosses"]),
                rekeys=plan.law.model.rekeys,
                **trying,
            )
        route.launch(
            transitions.choose_own,
            **lanes.sized(plan.nodes, most=16, depth=len(fixed["leavers"])),
            leavers=fixed["leavers"],
            began=self.began,
            moves=self.moves,
            stirring=stirring,
            kinds=kinds,
            digits=self.tables.digits,
            phase_apart=fixed["phase_apart"],
            row=row,
            **common,
        )
        return doses

    def _make(self, step: int, group_flows: Tensor, row: int) -> None:
        fixed = self.route.fixed
        self.route.launch(
            transitions.make_moves,
            **self.lanes.sized(self.plan.nodes, most=16),
            flows=fixed["flows"],
            roles=fixed["roles"],
            states=self.states,
            hit=self.hit,
            tracks=self.tracks,
            began=self.began,
            moves=self.moves,
            spreads=self.spreads,
            due=self.due,
            group=fixed["group"],
            group_flows=group_flows,
            n=self.plan.nodes,
            shift=self.lanes.shift,
            num_states=len(self.states),
            num_flows=len(self.moves),
            hits=len(self.hit),
            digits=self.tables.digits,
            groups=group_flows.shape[1],
            row=row,
            step=step,
        )

    def _log(self, step: int) -> None:
        is_fresh = (self.moves != 0) & (self.due >= step)[:, :, None]
        flow, column, node, word = on_host(is_fresh.nonzero()).T
        bits = np.unpackbits(on_host(self.moves[is_fresh]).view(np.uint8), bitorder="little")
        at, lane = np.nonzero(bits.reshape(-1, 64))
        row = 64 * (column * self.lanes.width + word)[at] + lane - self.first % 64
        states = [each[flow[at]] for each in (self.tables.origin, self.tables.target)]
        self.log.append(np.column_stack([row, 0 * row + step, node[at], *states]).astype(np.int32))

    def advance(self, steps: range) -> None:
        route, lanes, flows = self.route, self.lanes, len(self.moves)
        counts = lanes.counts(len(steps), flows)
        stirring = route.full((len(steps), lanes.words), 0, torch.int64)
        group_flows = route.full((len(steps), groups_of(self.plan)[0], flows), 0, torch.int64)
        for row, step in enumerate(steps):
            if (doses := self._choose(step, stirring, row)) is not None:
                self._redo(doses, stirring[row])
            self._make(step, group_flows, row)
            add_counts(route.engine, lanes, self.moves, self.due, step, counts[row])
            if self.plan.timed:
                self._log(step)
        self.figures.add(steps.start, lanes.by_replicate(counts), group_flows)
        self.figures.freeze(steps.start, lanes.as_flags(stirring))

    def look_ahead(self, step: int) -> None:
        """At the limit, only trying one more step shows which lanes would go on."""
        stirring = self.route.full((1, self.lanes.words), 0, torch.int64)
        self._choose(step, stirring, row=0)
        self.figures.freeze(step, self.lanes.as_flags(stirring))

    def _visitors(self, tracks: Tensor, among: Tensor) -> Any:
        """[track, replicate], of the nodes with a 1."""
        counts, stamps = self.lanes.counts(len(tracks)), among.int().repeat(self.lanes.columns, 1)
        add_counts(self.route.engine, self.lanes, tracks, stamps, step=1, counts=counts)
        return on_host(self.lanes.by_replicate(counts).long())

    def outcome(self) -> Outcome:
        figures, group = self.figures, self.route.fixed["group"]
        frozen = on_host(figures.frozen)
        points = 1 + (self.plan.law.max_steps if frozen.min() < 0 else int(frozen.max()))
        self.route.expected = int(frozen.max())
        sizes = [
            self._visitors(self.tracks[:1], group == i) for i in range(groups_of(self.plan)[0])
        ]
        tallies = torch.stack((figures.counts, figures.ever, figures.peaks))
        cases = self.tracks[0, :, : self.plan.nodes * self.plan.risk]
        tally = Tally(
            group_sizes=np.vstack(sizes).T,
            risk=on_host(by_row(cases)),
            end=on_host(figures.end),
            frozen=frozen,
            peak=on_host(figures.peak),
            peak_time=on_host(figures.peak_time),
            queued=on_host(self.queued),
            tallies=on_host(tallies.permute(2, 0, 1)),
            visitors=list(self._visitors(self.tracks[1:], group >= 0)),
            total_changes=on_host(torch.cat(figures.total_changes)[:points]),
            counts=on_host(torch.cat(figures.curves)[:points]),
            log=np.concatenate(self.log),
        )
        return from_tally(self.plan, self.first, self.placed, tally)
