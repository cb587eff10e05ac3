"""Continuous time in tensors: draw every delay, and find the shortest paths."""

from typing import Any

import torch
from torch import Tensor

from gpusw.engines.plan import ANY_CLOCKS, INFECT, ONSET, RECOVER
from gpusw.engines.protocol import Arrivals
from gpusw.engines.starts import Picked
from gpusw.engines.tensor.draws import durations, mark
from gpusw.engines.tensor.engine import TensorRoute
from gpusw.network.topology import row_of_arcs


class Relax(TensorRoute):
    name = "relax"
    can = ANY_CLOCKS

    def bytes_per_word(self) -> int:
        net = self.plan.topology
        return 64 * (40 * net.num_edges + 20 * len(net.incoming.edge) + 64 * net.num_nodes)

    def settle(self, times: Tensor, weights: Tensor, source: Tensor, target: Tensor) -> Tensor:
        """Lower times [nodes, replicates] by the product over (min, +), until nothing changes."""
        rows = target[:, None].expand_as(weights)
        while not torch.equal(
            times, sooner := times.scatter_reduce(0, rows, times[source] + weights, "amin")
        ):
            times = sooner
        return times

    def run(self, first: int, picked: Picked) -> Arrivals:
        net, clocks, seed = self.plan.topology, self.plan.law, self.plan.seed
        device = self.engine.device
        replicates = torch.arange(first, first + picked.replicates, device=device)
        sources = mark(net.num_nodes, picked.sources, device)
        immune = mark(net.num_nodes, picked.immune, device)
        period = durations(clocks.period, seed, RECOVER, replicates, net.num_nodes)
        latent = torch.zeros_like(period)
        if len(clocks.latent):
            latent = durations(clocks.latent, seed, ONSET, replicates, net.num_nodes)
            latent.masked_fill_(sources, 0)

        source = self.put(net.incoming.neighbour)
        target = self.put(row_of_arcs(net.incoming.start))
        mean = self.put(clocks.mean_delay.ravel()[net.incoming_slot, None], torch.float32)
        edge = self.put(net.incoming.edge)
        delay = durations(clocks.delay, seed, INFECT, replicates, net.num_edges)[edge] * mean
        in_time = (delay < period[source]) & ~immune[target]
        weights = (latent[source] + delay).masked_fill_(~in_time, torch.inf)
        start = torch.full_like(period, torch.inf).masked_fill_(sources, 0)
        infected = self.settle(start, weights, source, target)

        def on_host(times: Tensor) -> Any:
            return times.T.contiguous().cpu().numpy()

        return Arrivals(
            first=first,
            infected=on_host(infected),
            onset=on_host(infected + latent),
            recovered=on_host(infected + latent + period),
        )
