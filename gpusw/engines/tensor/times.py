"""First passage in tensors: draw every wait, find the shortest paths, and read off the figures."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from gpusw._support import memory
from gpusw.engines.plan import ANY_PASSAGE, FLOWS, INFECT, ONSET, RECOVER, Clocks, Detail, Waits
from gpusw.engines.protocol import Outcome
from gpusw.engines.tensor.draws import durations, edge_waits, mark, node_waits
from gpusw.engines.tensor.engine import TensorRoute
from gpusw.network.topology import row_of_arcs
from gpusw.rng import Purpose


class _Drawn(NamedTuple):
    period: Tensor  # [nodes, replicates]
    latent: Tensor
    wait: Tensor  # [incoming arcs, replicates]
    tick: int  # What a successful try takes.


def peaks(onset: Tensor, recovered: Tensor, limit: float) -> Tensor:
    """A node that recovers just as another turns infectious is not counted with it."""
    rises, falls = (times.T.contiguous().sort().values for times in (onset, recovered))
    sick = torch.searchsorted(rises, rises, right=True)
    sick -= torch.searchsorted(falls, rises, right=True)
    return (sick * (rises.double() <= limit)).amax(1).clamp(min=1)


def on_host(values: Tensor) -> Any:
    return values.contiguous().cpu().numpy()


def settle(times: Tensor, weights: Tensor, source: Tensor, target: Tensor) -> Tensor:
    """Lower times [nodes, replicates] by the product over (min, +), until nothing changes."""
    rows = target[:, None].expand_as(weights)
    while not torch.equal(
        times, sooner := times.scatter_reduce(0, rows, times[source] + weights, "amin")
    ):
        times = sooner
    return times


class Relax(TensorRoute):
    name = "relax"
    can = ANY_PASSAGE

    def bytes_per_word(self) -> int:
        net = self.plan.topology
        each = 16 * net.num_edges + 6 * len(net.incoming.edge) + 24 * net.num_nodes
        return 64 * self.plan.law.wait_scale.itemsize * each

    def _scales(self, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
        """Of waits and of periods, as columns."""
        law = self.plan.law
        waits = law.wait_scale
        waits = waits if len(waits) == 1 else waits[self.plan.topology.incoming_slot]
        return self.put(waits[:, None], dtype), self.put(law.period_scale[:, None], dtype)

    def _in_steps(self, law: Waits, replicates: Tensor) -> _Drawn:
        net, seed = self.plan.topology, self.plan.seed
        wait_scale, period_scale = self._scales(torch.float64)
        period = node_waits(seed, Purpose.PERIOD, replicates, net.num_nodes) * period_scale
        latent = torch.zeros_like(period)
        if law.latent_scale is not None:
            latent = node_waits(seed, Purpose.LATENT, replicates, net.num_nodes)
            latent = (latent * law.latent_scale).floor() + 1
        wait = edge_waits(seed, replicates, net.num_edges)[self.put(net.incoming.edge)]
        return _Drawn(
            period=period.floor() + law.shortest_period,
            latent=latent,
            wait=(wait * wait_scale).floor(),
            tick=1,
        )

    def _in_time(self, law: Clocks, replicates: Tensor) -> _Drawn:
        net, seed = self.plan.topology, self.plan.seed
        wait_scale, period_scale = self._scales(torch.float32)
        period = durations(law.period, seed, RECOVER, replicates, net.num_nodes) * period_scale
        latent = torch.zeros_like(period)
        if law.latency:
            latent = durations(law.latent, seed, ONSET, replicates, net.num_nodes)
        wait = durations(law.wait, seed, INFECT, replicates, net.num_edges)
        return _Drawn(period, latent, wait[self.put(net.incoming.edge)] * wait_scale, tick=0)

    def run(self, first: int, count: int) -> Outcome:
        net, law, device = self.plan.topology, self.plan.law, self.engine.device
        picked = self.picker.pick(first, count)
        replicates = torch.arange(first, first + count, device=device)
        sources = mark(net.num_nodes, picked.sources, device)
        immune = mark(net.num_nodes, picked.immune, device)
        if isinstance(law, Waits):
            period, latent, wait, tick = self._in_steps(law, replicates)
        else:
            period, latent, wait, tick = self._in_time(law, replicates)
        latent.masked_fill_(sources, 0)

        source = self.put(net.incoming.neighbour)
        target = self.put(row_of_arcs(net.incoming.start))
        is_open = (wait < period[source]) & ~immune[target]
        weights = (latent[source] + wait + tick).masked_fill_(~is_open, torch.inf)
        start = torch.full_like(period, torch.inf).masked_fill_(sources, 0)
        infected = settle(start, weights, source, target)
        return self._outcome(first, infected, infected + latent, infected + latent + period)

    def _outcome(self, first: int, infected: Tensor, onset: Tensor, recovered: Tensor) -> Outcome:
        plan = self.plan
        limit = min(plan.limit, 1e38)
        cases = infected.double() <= limit
        # A node that never recovers has no event after its onset.
        last = torch.where(recovered.isinf(), onset, recovered)
        end = last.masked_fill_(infected.isinf(), 0).amax(0).double()
        size, finished = on_host(cases.sum(0)), on_host(end <= limit)
        if plan.detail == Detail.SIZE:
            return Outcome(first=first, final_size=size, finished=finished)

        duration = on_host(end.clamp(max=limit))
        points = self.put(plan.points(duration.max()), torch.float64)
        memory.require(4 * FLOWS * len(points) * len(size), "these curves", "record less")
        flows = end.new_zeros((len(points), FLOWS, len(size)), dtype=torch.int32)
        events = {INFECT: infected, ONSET: onset, RECOVER: recovered}
        for flow in (INFECT, ONSET, RECOVER) if plan.law.latency else (INFECT, RECOVER):
            rows = torch.bucketize(events[flow].double(), points[1:])  # The last is past the end.
            moves = (infected > 0) | (flow == RECOVER)
            flows[:, flow].scatter_add_(0, rows, moves.int())
        times = torch.where(cases, infected, -1).T if plan.timed else None
        return Outcome(
            first=first,
            final_size=size,
            finished=finished,
            duration=duration,
            peak=on_host(peaks(onset, recovered, limit)),
            total_flows=on_host(flows[:-1].sum(2)),
            flows=on_host(flows[:-1]) if plan.detail >= Detail.CURVES else None,
            times=None if times is None else on_host(times if plan.grid else times.int()),
        )
