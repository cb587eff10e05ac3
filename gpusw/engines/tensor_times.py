"""Continuous time for the engines that keep their state in torch tensors."""

from collections.abc import Callable, Generator
from typing import Any

import torch
from torch import Tensor

from gpusw._topology import row_of_arcs
from gpusw.engines.batching import in_batches
from gpusw.engines.protocol import INFECT, ONSET, RECOVER, Arrivals, Clocks, Job
from gpusw.engines.tensor_draws import durations, mark


def relax_in_batches(
    job: Job, clocks: Clocks, device: torch.device, settle: Callable[[Tensor, Tensor], Tensor]
) -> Generator[Arrivals]:
    """`settle` lowers times [nodes, replicates] as far as the incoming arcs' weights allow."""
    n, m, arcs = job.topology.num_nodes, job.topology.num_edges, job.topology.incoming

    def put(array: Any, dtype: torch.dtype = torch.int64) -> Tensor:
        return torch.tensor(array, dtype=dtype, device=device)

    def run(first: int, count: int) -> Arrivals:
        replicates = torch.arange(first, first + count, device=device)
        picked = job.pick(first, count)
        sources, immune = (
            mark(n, shared, own, device)
            for shared, own in ((job.sources, picked.sources), (job.immune, picked.immune))
        )
        period = durations(clocks.period, job.seed, RECOVER, replicates, n)
        latent = torch.zeros_like(period)
        if clocks.latent is not None:
            latent = durations(clocks.latent, job.seed, ONSET, replicates, n).masked_fill_(
                sources, 0
            )
        source, target = put(arcs.neighbour), put(row_of_arcs(arcs.start))
        mean = put(clocks.mean_delay.ravel()[job.topology.incoming_slot, None], torch.float32)
        delay = durations(clocks.delay, job.seed, INFECT, replicates, m)[put(arcs.edge)] * mean
        in_time = (delay < period[source]) & ~immune[target]
        weights = (latent[source] + delay).masked_fill_(~in_time, torch.inf)
        infected = settle(torch.full_like(period, torch.inf).masked_fill_(sources, 0), weights)
        onset = infected + latent
        return Arrivals(
            first, *(t.T.contiguous().cpu().numpy() for t in (infected, onset, onset + period))
        )

    return in_batches(job, device, 64 * (40 * m + 20 * len(arcs.edge) + 64 * n), run)
