"""First passage in lanes: a flood for final sizes, and shortest paths for all else."""

import functools
from typing import Any

import numpy as np
import torch
from torch import Tensor
from triton import cdiv

from gpusw.engines.gpu.routes.masked.route import Flood
from gpusw.engines.gpu.routes.passage import draws, relax
from gpusw.engines.gpu.routes.passage.timeline import Cases, Timeline
from gpusw.engines.gpu.shared.lanes import Lanes
from gpusw.engines.gpu.shared.picks import Chosen, Picks
from gpusw.engines.gpu.shared.route import GpuRoute
from gpusw.engines.gpu.shared.waits import WHOLE, Law, law_of, longest, longest_hop
from gpusw.engines.gpu.shared.warps import program_size
from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import ANY_PASSAGE, COUNTS, HISTORY, Lowered, Need, Output
from gpusw.engines.special import Waits
from gpusw.engines.tensor.times import on_host
from gpusw.process.definition import Stream

_BLOCK = draws.BLOCK.value
_NEVER = draws.NEVER.value
_MOST_SLOTS = 2**31 // 4  # A plane's column is four words wide at least.


class _Drawing(GpuRoute):
    """Launches the kernels of draws.py."""

    @classmethod
    def serves(cls, plan: Lowered) -> bool:
        if not super().serves(plan) or 2 * plan.topology.num_edges >= _MOST_SLOTS:
            return False
        return not isinstance(plan.law, Waits) or longest_hop(plan.law) < WHOLE

    @functools.cached_property
    def law(self) -> Law:
        return law_of(self.plan, self.engine.device)

    @functools.cached_property
    def merge(self) -> int:
        return int(self.plan.topology.directed)

    def table(self, lanes: Lanes, rows: int, dtype: torch.dtype) -> Tensor:
        return torch.empty((lanes.blocks, rows, _BLOCK), dtype=dtype, device=self.engine.device)

    def _draw(self, kernel: Any, lanes: Lanes, rows: int, **arguments: Any) -> None:
        each = program_size(rows * lanes.blocks, 8, 32)
        self.launch(
            kernel,
            grid=(cdiv(rows, each), lanes.blocks),
            rows=each,
            variants=lanes.variants,
            roots=self.law.roots,
            tables=self.law.tables,
            stream_words=lanes.stream_words,
            n=self.plan.nodes,
            STEPPED=isinstance(self.plan.law, Waits),
            **arguments,
        )

    def draw_periods(
        self, lanes: Lanes, dtype: torch.dtype, latent: bool = False, cutoffs: Tensor | None = None
    ) -> Tensor:
        law = self.law
        periods = self.table(lanes, self.plan.nodes, dtype)
        with np.errstate(divide="ignore", over="ignore"):
            rates = np.array([1 / each.law.wait_scale[0] for each in self.plan.each], np.float32)
        self._draw(
            draws.draw_periods,
            lanes,
            self.plan.nodes,
            periods=periods,
            cutoffs=cutoffs,
            scales=law.latent_scale if latent else law.period_scale,
            rates=self.put(rates, torch.float32),
            stride=0 if latent else law.period_stride,
            shortest=min(law.shortest_period, 1) if latent else law.shortest_period,
            latent=latent,
        )
        return periods

    def draw_edges(self, kernel: Any, lanes: Lanes, **arguments: Any) -> None:
        scales = np.concatenate([each.law.wait_scale for each in self.plan.each])
        edges, is_sided = self.plan.topology.num_edges, self.law.wait_stride and not self.merge
        two_sides = is_sided and (scales[::2] != scales[1::2]).any()
        for side in range(2 if two_sides else 1):
            self._draw(
                kernel,
                lanes,
                edges,
                ends=self.network.ends.view(torch.int32),
                scales=self.law.wait_scale,
                m=edges,
                stride=self.law.wait_stride,
                side=side,
                merge=self.merge,
                **arguments,
            )


class PassageFlood(_Drawing, Flood):
    name = "passage flood"
    streams = Stream.PASSAGE
    can = Need.WAITS | Need.CLOCKS | Need.DIRECTIONS | Need.VARIANTS | Need.VACCINEES
    least_width = _BLOCK // 64

    def bytes_per_word(self) -> int:
        return super().bytes_per_word() + 64 * 6 * self.plan.nodes

    def draw_masks(self, lanes: Lanes) -> Tensor:
        cutoffs = self.table(lanes, self.plan.nodes, torch.int16)
        periods = self.draw_periods(lanes, torch.float32, cutoffs=cutoffs)
        masks = lanes.blank(self.mask_rows)
        self.draw_edges(
            draws.draw_open,
            lanes,
            masks=masks.view(torch.uint8),
            periods=periods,
            cutoffs=cutoffs,
            shift=lanes.shift,
        )
        return masks


def _fill(table: Tensor, lane: Tensor, group: Chosen, value: int) -> None:
    """Set the entries of a group's nodes."""
    block, place = (lane >> 8)[:, None], (lane & 255)[:, None]
    if group.shared.numel():
        table[block, group.shared, place] = value
    if group.holds is not None:
        table[block, group.own, place] = table[block, group.own, place].masked_fill(
            group.holds, value
        )
    elif group.own.numel():
        table[block, group.own, place] = value


class Relax(_Drawing):
    """Times are float32, which holds steps up to `exact`. It gives up on longer outbreaks."""

    name = "relax"
    streams = Stream.PASSAGE
    can = ANY_PASSAGE | Need.ANY_WAITS | Need.VARIANTS | Need.VACCINEES
    fills = COUNTS | HISTORY | Output.RISK | Output.TALLIES | Output.ENTRIES
    dtype = torch.float32
    never: float = torch.inf
    exact = WHOLE

    @property
    def weight_rows(self) -> int:
        return 2 * self.plan.topology.num_edges >> self.merge

    def bytes_per_word(self) -> int:
        # Sorting for the peaks takes most of what a node needs.
        return 64 * (self.dtype.itemsize * self.weight_rows + 64 * self.plan.nodes)

    def _first_news(self, lanes: Lanes, sources: Chosen) -> Tensor:
        """All of a thread's vectors count as fallen in sweep 1, at its lanes' sources."""
        vectors = self.dtype.itemsize // 2  # Of a block.
        program = lanes.lane // (_BLOCK * relax.BLOCKS.value)
        blocks = (lanes.blocks - program * relax.BLOCKS.value).clamp(max=relax.BLOCKS.value)
        fallen = ((1 << vectors * blocks) - 1) << vectors * relax.BLOCKS.value
        thread = lanes.lane // (8 // vectors) % 32
        shape = cdiv(lanes.blocks, relax.BLOCKS.value), self.plan.nodes, 32
        news = self.full(shape, 0, torch.int16 if vectors == 1 else torch.int32)
        for nodes in (sources.shared, sources.own):
            if nodes.numel():
                news[program[:, None], nodes, thread[:, None]] = fallen[:, None].to(news.dtype)
        return news

    def _settle(self, times: Tensor, weights: Tensor, news: Tensor) -> None:
        woken = self.full((len(news), self.plan.nodes, 2), 0)
        nodes = program_size(self.plan.nodes * len(news), 32, 128)
        for sweeps in self.rounds():
            for sweep in sweeps:
                self.launch(
                    relax.relax,
                    grid=(cdiv(self.plan.nodes, nodes), len(news)),
                    nodes=nodes,
                    start=self.network.incoming.start,
                    middle=self.network.middle,
                    arcs=self.network.incoming.arcs.view(torch.int32),
                    outgoing_start=self.network.outgoing.start,
                    outgoing_arcs=self.network.outgoing.arcs.view(torch.int32),
                    weights=weights.view(torch.int32),
                    times=times.view(torch.int32),
                    news=news,
                    woken=woken,
                    n=self.plan.nodes,
                    weight_rows=self.weight_rows,
                    merge=self.merge,
                    sweep=sweep,
                    SHORT=self.dtype == torch.int16,
                )
            if (needed := int(woken.max()) + 2) <= sweeps[-1]:  # A quiet sweep each way.
                break
        self.expected = needed

    def _cases(self, lanes: Lanes, picks: Picks) -> Cases:
        periods = self.draw_periods(lanes, self.dtype)
        _fill(periods, lanes.lane, picks.immune, -1)
        latents = self.table(lanes, 0, self.dtype)
        if self.law.latency:
            latents = self.draw_periods(lanes, self.dtype, latent=True)
            _fill(latents, lanes.lane, picks.sources, 0)
        weights = self.table(lanes, self.weight_rows, self.dtype)
        self.draw_edges(
            draws.draw_weights,
            lanes,
            weights=weights,
            periods=periods,
            latents=latents,
            latency=self.law.latency,
            any_immune=len(picks.immune.shared) + picks.immune.own.shape[1] > 0,
        )
        times = torch.full_like(periods, self.never)
        _fill(times, lanes.lane, picks.sources, 0)
        self._settle(times, weights, self._first_news(lanes, picks.sources))
        return Cases(infected=times, periods=periods, latents=latents)

    def run(self, first: int, count: int) -> Outcome | None:
        lanes, picks = self.lanes(first, count), self.picks.pick(first, count)
        timeline = Timeline(self, self._cases(lanes, picks), lanes.lane)
        hops = [longest_hop(each.law) for each in self.plan.each if isinstance(each.law, Waits)]
        if hops and timeline.end.max() + max(hops) >= self.exact:
            return None
        holds = picks.immune.holds
        return timeline.outcome(first, None if holds is None else on_host(holds.sum(1)))


class ShortRelax(Relax):
    """Steps in 16 bits, for half the bytes."""

    name = "short relax"
    can = Relax.can & ~(Need.CLOCKS | Need.ANY_WAITS)
    dtype = torch.int16
    never = exact = _NEVER

    @classmethod
    def serves(cls, plan: Lowered) -> bool:
        if not super().serves(plan):
            return False
        period = longest(plan.law.period_scale) + plan.law.shortest_period
        return max(longest_hop(plan.law), period) < _NEVER // 2
