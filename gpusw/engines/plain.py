"""The `torch` engine: each operation as a literal sparse product, on any device.

It is the definition that the fast engines must equal, so it prefers plainness to speed.
"""

import functools
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from gpusw._support.devices import thread_limit
from gpusw.engines.contacts.plain import OverContacts
from gpusw.engines.plan import ANY_STEPS, FLOWS, INFECT, ONSET, RECOVER, WANE, Detail
from gpusw.engines.protocol import Outcome
from gpusw.engines.table.in_passage import TablePassage
from gpusw.engines.table.in_steps import TableStep
from gpusw.engines.tensor.doses import dose
from gpusw.engines.tensor.draws import Coins, mark
from gpusw.engines.tensor.engine import TensorEngine, TensorRoute
from gpusw.engines.tensor.times import Relax
from gpusw.network.topology import Indices, Topology, row_of_arcs


class Step(TensorRoute):
    """States are bool [nodes, replicates]."""

    name = "step"
    can = ANY_STEPS

    def bytes_per_word(self) -> int:
        return 64 * (12 * len(self.plan.topology.incoming.edge) + 32 * self.plan.nodes)

    @functools.cached_property
    def _arcs(self) -> tuple[Tensor, Tensor, Tensor]:
        """The incoming arcs' sources and edges, and the sparse matrix that sums them by node."""
        arcs = self.plan.topology.incoming
        count = len(arcs.edge)
        incidence = torch.sparse_coo_tensor(
            self.put(np.stack((row_of_arcs(arcs.start), np.arange(count)))),
            torch.ones(count, dtype=torch.float32, device=self.engine.device),
            (self.plan.nodes, count),
            device=self.engine.device,
            is_coalesced=True,
            check_invariants=False,
        )
        return self.put(arcs.neighbour), self.put(arcs.edge), incidence

    def _thresholds(self, step: int) -> Any:
        """Of infection: one number, or a column with a row for each incoming arc."""
        law = self.plan.law
        if law.by_edge is not None:
            return self.put(law.by_slot[self.plan.topology.incoming_slot, None])
        return int(law.schedule[min(step, len(law.schedule)) - 1])

    def run(self, first: int, count: int) -> Outcome:
        plan, rules, device = self.plan, self.plan.law, self.engine.device
        picked = self.picker.pick(first, count)
        source, edge, incidence = self._arcs
        nodes = torch.arange(plan.nodes, device=device)
        coins = Coins(plan.seed, first, count, device)
        infect = self._thresholds(1)
        recover = rules.recover if rules.by_node is None else self.put(rules.by_node[:, None])
        queue = self.put(picked.queue)
        place = torch.zeros(count, dtype=torch.int64, device=device)

        infectious = mark(plan.nodes, picked.sources, device)
        immune = mark(plan.nodes, picked.immune, device)
        susceptible = ~(infectious | immune)
        age, dosed = torch.zeros_like(infectious, dtype=torch.int32), torch.zeros_like(infectious)
        exposed, recovered = torch.zeros_like(infectious), torch.zeros_like(infectious)
        ever, peak = infectious, infectious.sum(0)
        duration, total_time = torch.zeros_like(peak), torch.zeros_like(peak)
        times = infectious[:, : count * plan.timed].int() - 1
        history = []

        def reached(tries: Tensor) -> Tensor:
            return susceptible & (torch.sparse.mm(incidence, tries.to(torch.float32)) > 0)

        for step in range(1, rules.max_steps + 2):
            if rules.doses and step > rules.delay:
                dosed = dose(rules.doses, queue, place, susceptible, immune)
                susceptible, immune = susceptible & ~dosed, immune | dosed
            if rules.recover > 0:
                active = (infectious | exposed).any(0)
            else:
                possible = infect > 0 if rules.by_edge is not None else rules.infect > 0
                could = reached(infectious[source] & possible).any(0) & (step <= rules.open_until)
                active = exposed.any(0) | could
            if step > rules.max_steps or not (active.any() or (plan.lingers and recovered.any())):
                break

            if step == 1 or not rules.single_try or rules.by_step is not None:
                infect = self._thresholds(step) if rules.by_step is not None else infect
                coin = coins.toss(INFECT, 0 if rules.single_try else step, edge, infect)
            infected = reached(infectious[source] & coin)
            onset = exposed & coins.toss(ONSET, step, nodes, rules.onset)
            if rules.period:
                age = (age + 1) * infectious
                recovering = age == rules.period
            else:
                recovering = infectious & coins.toss(RECOVER, step, nodes, recover)
            waning = recovered & coins.toss(WANE, step, nodes, rules.wane)

            susceptible = susceptible & ~infected | (waning if rules.immunises else recovering)
            infectious = infectious & ~recovering | (onset if rules.onset else infected)
            if rules.onset:
                exposed = exposed & ~onset | infected
            if rules.immunises:
                recovered = recovered & ~waning | recovering
            ever = ever | infected

            duration += active
            total_time += step * infected.sum(0)
            if plan.timed:
                times.masked_fill_(infected, step)
            peak = torch.maximum(peak, infectious.sum(0))
            if plan.detail >= Detail.SUMMARY:
                moves = (
                    torch.stack((infected, onset, recovering, waning, dosed & active))
                    .sum(1)
                    .cpu()
                    .numpy()
                )
                history.append(moves if plan.detail >= Detail.CURVES else moves.sum(1)[:, None])

        flows = np.stack(history) if history else np.zeros((0, FLOWS, count), np.int64)
        return Outcome(
            first=first,
            final_size=ever.sum(0).cpu().numpy(),
            finished=(~active).cpu().numpy(),
            duration=duration.cpu().numpy(),
            peak=peak.cpu().numpy(),
            total_time=total_time.cpu().numpy(),
            total_flows=flows.sum(2),
            flows=flows.astype(np.int32) if plan.detail >= Detail.CURVES else None,
            times=times.T.cpu().numpy() if plan.timed else None,
            queued=place.cpu().numpy() if rules.doses else None,
        )


class TorchEngine(TensorEngine):
    name = "torch"
    routes = (Step, Relax, TableStep, TablePassage, OverContacts)

    def _indices(self, array: NDArray[Any]) -> Tensor:
        return torch.tensor(array, dtype=torch.int64, device=self.device)

    def common_neighbours(self, topology: Topology) -> Indices:
        """For each edge, look up the neighbours of its smaller end among the other end's arcs."""
        n, arcs = topology.num_nodes, topology.outgoing
        degree = topology.degrees
        ends = np.stack((topology.tail, topology.head))
        small, large = np.where(degree[ends[0]] <= degree[ends[1]], ends, ends[::-1])
        work = np.cumsum(degree[small])
        cuts = np.searchsorted(work, np.arange(0, work.max(initial=0), 1 << 22), "right")
        common = np.zeros(topology.num_edges, np.int32)
        with thread_limit(self.threads):
            neighbour = self._indices(arcs.neighbour)
            keys = self._indices(row_of_arcs(arcs.start)) * n + neighbour
            for part in map(slice, cuts, [*cuts[1:], len(work)]):
                sizes = self._indices(degree[small[part]])
                edge = torch.repeat_interleave(sizes)
                shift = self._indices(arcs.start[small[part]]) - (sizes.cumsum(0) - sizes)
                arc = torch.arange(len(edge), device=self.device) + shift[edge]
                sought = self._indices(large[part])[edge] * n + neighbour[arc]
                found = keys[torch.searchsorted(keys, sought).clamp_(max=len(keys) - 1)] == sought
                common[part] = torch.bincount(edge[found], minlength=len(sizes)).cpu().numpy()
        return common
