"""The `torch` engine: each operation as a literal sparse product, on any device.

It is the definition that the fast engines must equal, so it prefers plainness to speed.
"""

from collections.abc import Generator
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from gpusw._devices import thread_limit
from gpusw._topology import Indices, Topology, row_of_arcs
from gpusw.engines.batching import in_batches, one_by_one
from gpusw.engines.protocol import (
    FLOWS,
    INFECT,
    ONSET,
    RECOVER,
    WANE,
    Arrivals,
    Clocks,
    Detail,
    Job,
    Outcome,
)
from gpusw.engines.tensor_draws import Coins, mark
from gpusw.engines.tensor_times import relax_in_batches


class TorchEngine:
    name = "torch"

    def __init__(self, device: torch.device, threads: int) -> None:
        self.device = device
        self.threads = threads

    def _indices(self, array: NDArray[Any]) -> Tensor:
        return torch.tensor(array, dtype=torch.int64, device=self.device)

    def _ones(self, rows: Tensor, columns: Tensor, shape: tuple[int, int]) -> Tensor:
        """A sparse matrix of ones at entries that are given in sorted order."""
        return torch.sparse_coo_tensor(
            torch.stack((rows, columns)),
            torch.ones(len(rows), dtype=torch.float32, device=self.device),
            shape,
            device=self.device,
            is_coalesced=True,
            check_invariants=False,
        )

    def spread(self, job: Job) -> Generator[Outcome]:
        n, arcs = job.topology.num_nodes, job.topology.incoming
        source, edge = self._indices(arcs.neighbour), self._indices(arcs.edge)
        every_arc = torch.arange(len(edge), device=self.device)
        incidence = self._ones(self._indices(row_of_arcs(arcs.start)), every_arc, (n, len(edge)))

        def run(first: int, count: int) -> Outcome:
            return self._run(job, first, count, incidence, source, edge)

        with thread_limit(self.threads):
            yield from in_batches(job, self.device, 64 * (12 * len(edge) + 32 * n), run)

    def _thresholds(self, job: Job, step: int) -> Any:
        """Of infection: one number, or a column with a row for each incoming arc."""
        if job.tables.edges is not None:
            return self._indices(job.tables.edges.ravel()[job.topology.incoming_slot, None])
        if job.tables.schedule is not None:
            return int(job.tables.schedule[min(step, len(job.tables.schedule)) - 1])
        return job.rules.infect

    def _recovery(self, job: Job) -> int | Tensor:
        table = job.tables.recover
        return job.rules.recover if table is None else self._indices(table[:, None])

    def _dose(
        self, doses: int, queue: Tensor, place: Tensor, susceptible: Tensor, immune: Tensor
    ) -> Tensor:
        """The nodes that get a dose. Every replicate moves along its queue, one entry at a time."""
        dosed, given = torch.zeros_like(immune), torch.zeros_like(place)
        while len(lane := torch.nonzero((given < doses) & (place < queue.shape[1]))[:, 0]):
            a, b = queue[lane, place[lane]].T
            place[lane] = torch.where(a < 0, queue.shape[1], place[lane] + 1)
            target = torch.where(susceptible[a, lane], a, b)
            covered = immune[a, lane] | immune[b, lane] | dosed[a, lane] | dosed[b, lane]
            takes = (a >= 0) & ~covered & susceptible[target, lane]
            dosed[target, lane] |= takes
            given[lane] += takes
        return dosed

    def _run(
        self, job: Job, first: int, count: int, incidence: Tensor, source: Tensor, edge: Tensor
    ) -> Outcome:
        rules, n = job.rules, job.topology.num_nodes
        nodes = torch.arange(n, device=self.device)
        coins = Coins(job.seed, first, count, self.device)
        picked = job.pick(first, count)
        infectious = mark(n, job.sources, picked.sources, self.device)
        immune = mark(n, job.immune, picked.immune, self.device)
        susceptible = ~(infectious | immune)
        age, dosed = torch.zeros_like(infectious, dtype=torch.int32), torch.zeros_like(infectious)
        queue, place = (
            self._indices(picked.queue),
            torch.zeros(count, dtype=torch.int64, device=self.device),
        )
        tables, infect, recover = job.tables, self._thresholds(job, 1), self._recovery(job)
        exposed, recovered = torch.zeros_like(infectious), torch.zeros_like(infectious)
        ever, peak = infectious, infectious.sum(0)
        duration, total_time = torch.zeros_like(peak), torch.zeros_like(peak)
        times = torch.full((n, count * job.timed), -1, dtype=torch.int32, device=self.device)
        history = []

        def reached(tries: Tensor) -> Tensor:
            return susceptible & (torch.sparse.mm(incidence, tries.to(torch.float32)) > 0)

        for step in range(1, rules.max_steps + 2):
            if rules.doses and step > rules.delay:
                dosed = self._dose(rules.doses, queue, place, susceptible, immune)
                susceptible, immune = susceptible & ~dosed, immune | dosed
            if rules.recover > 0:
                active = (infectious | exposed).any(0)
            else:
                possible = infect > 0 if tables.edges is not None else rules.infect > 0
                could = reached(infectious[source] & possible).any(0) & (step <= rules.open_until)
                active = exposed.any(0) | could
            if step > rules.max_steps or not active.any():
                break

            if step == 1 or not rules.single_try or tables.schedule is not None:
                infect = self._thresholds(job, step) if tables.schedule is not None else infect
                coin = coins.toss(INFECT, 0 if rules.single_try else step, edge, infect)
            infected = reached(infectious[source] & coin)
            onset = exposed & coins.toss(ONSET, step, nodes, rules.onset)
            if rules.period:
                age = (age + 1) * infectious
                recovering = age == rules.period
            else:
                recovering = infectious & coins.toss(RECOVER, step, nodes, recover)
            waning = recovered & active & coins.toss(WANE, step, nodes, rules.wane)

            susceptible = susceptible & ~infected | (waning if rules.immunises else recovering)
            infectious = infectious & ~recovering | (onset if rules.onset else infected)
            if rules.onset:
                exposed = exposed & ~onset | infected
            if rules.immunises:
                recovered = recovered & ~waning | recovering
            ever = ever | infected

            duration += active
            total_time += step * infected.sum(0)
            if job.timed:
                times.masked_fill_(infected, step)
            peak = torch.maximum(peak, infectious.sum(0))
            if job.detail >= Detail.SUMMARY:
                moves = (
                    torch.stack((infected, onset, recovering, waning, dosed & active))
                    .sum(1)
                    .cpu()
                    .numpy()
                )
                history.append(moves if job.detail >= Detail.CURVES else moves.sum(1)[:, None])

        flows = np.stack(history) if history else np.zeros((0, FLOWS, count), np.int64)
        return Outcome(
            first,
            ever.sum(0).cpu().numpy(),
            (~active).cpu().numpy(),
            duration.cpu().numpy(),
            peak.cpu().numpy(),
            total_time.cpu().numpy(),
            flows.sum(2),
            flows.astype(np.int32) if job.detail >= Detail.CURVES else None,
            times.T.cpu().numpy() if job.timed else None,
        )

    def spread_many(self, job: Job, nodes: int, each: int) -> Generator[Outcome]:
        return one_by_one(self, job, nodes, each)

    def relax(self, job: Job, clocks: Clocks) -> Generator[Arrivals]:
        arcs = job.topology.incoming
        source, target = self._indices(arcs.neighbour), self._indices(row_of_arcs(arcs.start))

        def settle(times: Tensor, weights: Tensor) -> Tensor:
            """Repeat the product over (min, +) until nothing changes."""
            rows = target[:, None].expand_as(weights)
            while not torch.equal(
                times, sooner := times.scatter_reduce(0, rows, times[source] + weights, "amin")
            ):
                times = sooner
            return times

        with thread_limit(self.threads):
            yield from relax_in_batches(job, clocks, self.device, settle)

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
