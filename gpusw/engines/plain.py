"""The `torch` engine: each operation as a literal sparse product, on any device.

It is the definition that the fast engines must equal, so it prefers plainness to speed.
"""

import contextlib
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from gpusw import rng
from gpusw._topology import Indices, Topology, row_of_arcs
from gpusw.engines.batching import in_batches
from gpusw.engines.protocol import (
    CERTAIN,
    FLOWS,
    INFECT,
    ONSET,
    RECOVER,
    WANE,
    Detail,
    Job,
    Outcome,
)

_GAMMA, _MIX_1, _MIX_2 = (int(c.view(np.int64)) for c in (rng._GAMMA, rng._MIX_1, rng._MIX_2))


def _shift_right(x: Tensor, bits: int) -> Tensor:
    return (x >> bits) & ((1 << (64 - bits)) - 1)  # torch shifts the sign bit in.


def _rotate(x: Tensor, bits: int) -> Tensor:
    return (x << bits) | _shift_right(x, 64 - bits)


def _child(key: Tensor, index: Tensor) -> Tensor:
    x = key + (index + 1) * _GAMMA
    x = (x ^ _shift_right(x, 30)) * _MIX_1
    x = (x ^ _shift_right(x, 27)) * _MIX_2
    return x ^ _shift_right(x, 31)


class Coins:
    """The Bernoulli masks of replicates `first` to `first + count - 1`."""

    def __init__(self, seed: int, first: int, count: int, device: torch.device) -> None:
        self.device = device
        self.lanes = slice(first % 64, first % 64 + count)
        words = torch.arange(first // 64, (first + count + 63) // 64, device=device)
        roots = torch.tensor(rng._coin_roots(seed).view(np.int64), device=device)
        self.keys = _child(roots[:, :, None], words)

    def toss(self, purpose: int, step: int, items: int, threshold: int) -> Tensor:
        """bool [items, replicates]: whether each uniform number is below the threshold."""
        if threshold in (0, CERTAIN):
            shape = (items, self.lanes.stop - self.lanes.start)
            return torch.full(shape, threshold > 0, device=self.device)
        keys = _child(self.keys[purpose], torch.tensor(step, device=self.device))
        a, b = _child(keys[:, None, :], torch.arange(items, device=self.device)[:, None])
        less, equal = torch.zeros_like(a), torch.full_like(a, -1)
        for level in reversed(range(32)):
            digit = a + b
            if threshold >> level & 1:
                less, equal = less | (equal & ~digit), equal & digit
            else:
                equal = equal & ~digit
            if level % 8 == 0 and not equal.any():
                break
            b = a ^ b
            a, b = _rotate(a, 24) ^ b ^ (b << 16), _rotate(b, 37)
        bits = less.view(torch.uint8)[:, :, None]
        bits = bits >> torch.arange(8, dtype=torch.uint8, device=self.device) & 1
        return bits.flatten(1)[:, self.lanes].bool()


class TorchEngine:
    name = "torch"

    def __init__(self, device: torch.device, threads: int) -> None:
        self.device = device
        self.threads = threads

    @contextlib.contextmanager
    def _thread_limit(self) -> Iterator[None]:
        before = torch.get_num_threads()
        torch.set_num_threads(self.threads)
        try:
            yield
        finally:
            torch.set_num_threads(before)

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

        with self._thread_limit():
            yield from in_batches(job, self.device, 64 * (10 * len(edge) + 24 * n), run)

    def _mark(self, n: int, shared: NDArray[Any], picked: NDArray[Any]) -> Tensor:
        marked = torch.zeros((n, len(picked)), dtype=torch.bool, device=self.device)
        marked.index_fill_(0, self._indices(shared), True)
        return marked.scatter_(0, self._indices(picked).T, True)

    def _run(
        self, job: Job, first: int, count: int, incidence: Tensor, source: Tensor, edge: Tensor
    ) -> Outcome:
        rules, n, m = job.rules, job.topology.num_nodes, job.topology.num_edges
        coins = Coins(job.seed, first, count, self.device)
        picked = job.pick(first, count)
        infectious = self._mark(n, job.sources, picked.sources)
        susceptible = ~(infectious | self._mark(n, job.immune, picked.immune))
        exposed, recovered = torch.zeros_like(infectious), torch.zeros_like(infectious)
        ever, peak = infectious, infectious.sum(0)
        duration, total_time = torch.zeros_like(peak), torch.zeros_like(peak)
        times = torch.full((n, count * job.timed), -1, dtype=torch.int32, device=self.device)
        history = []

        def reached(tries: Tensor) -> Tensor:
            return susceptible & (torch.sparse.mm(incidence, tries.to(torch.float32)) > 0)

        for step in range(1, rules.max_steps + 2):
            if rules.recover > 0:
                active = (infectious | exposed).any(0)
            else:
                active = exposed.any(0) | (reached(infectious[source]).any(0) & (rules.infect > 0))
            if step > rules.max_steps or not active.any():
                break

            if step == 1 or not rules.single_try:
                coin = coins.toss(INFECT, 0 if rules.single_try else step, m, rules.infect)[edge]
            infected = reached(infectious[source] & coin)
            onset = exposed & coins.toss(ONSET, step, n, rules.onset)
            recovering = infectious & coins.toss(RECOVER, step, n, rules.recover)
            waning = recovered & active & coins.toss(WANE, step, n, rules.wane)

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
                moves = torch.stack((infected, onset, recovering, waning)).sum(1).cpu().numpy()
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

    def common_neighbours(self, topology: Topology) -> Indices:
        """For each edge, look up the neighbours of its smaller end among the other end's arcs."""
        n, arcs = topology.num_nodes, topology.outgoing
        degree = topology.degrees
        ends = np.stack((topology.tail, topology.head))
        small, large = np.where(degree[ends[0]] <= degree[ends[1]], ends, ends[::-1])
        work = np.cumsum(degree[small])
        cuts = np.searchsorted(work, np.arange(0, work.max(initial=0), 1 << 22), "right")
        common = np.zeros(topology.num_edges, np.int32)
        with self._thread_limit():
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
