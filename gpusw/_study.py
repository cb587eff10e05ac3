"""One call of `simulate`: turn its settings into the engines' jobs, and gather what comes back."""

import contextlib
import dataclasses
from collections.abc import Generator
from typing import Any

from gpusw import _history, _timeline
from gpusw._collect import Collector
from gpusw._generate.recipes import side_by_side
from gpusw._models import ContinuousSIR, ContinuousSIS, Model, Stepped
from gpusw._parameters import Campaign, Varying
from gpusw._span import Span
from gpusw._starts import Starts
from gpusw.engines.protocol import CERTAIN, MAX_STEPS, Detail, Engine, Job, Rules, Tables
from gpusw.errors import GpuswError
from gpusw.network import Network
from gpusw.pick import Pick, _as_pick

RECORDS = {
    "size": Detail.SIZE,
    "summary": Detail.SUMMARY,
    "curves": Detail.CURVES,
    "history": Detail.CURVES,
}
_SIDE_BY_SIDE = 200_000  # Nodes and edges of the networks that go to an engine together.


def _same_sizes(rules: Rules) -> Rules:
    """The simplest rules that give every replicate the same final size."""
    if rules.max_steps < MAX_STEPS or rules.doses:
        return rules
    if rules.recover == 0:  # Every edge that can transmit does so in the end.
        return Rules(CERTAIN if rules.infect else 0, CERTAIN)
    return Rules(rules.infect, CERTAIN) if rules.single_try else rules


def settle_limits(
    model: Model, campaign: Campaign | None, max_steps: Any, max_time: Any, times: Any = None
) -> _timeline.Grid | None:
    """Refuse what does not go with the model's kind of time. Continuous time gets its grid."""
    if not isinstance(model, ContinuousSIR | ContinuousSIS):
        if max_time is not None or times is not None:
            raise GpuswError("max_time and times are for continuous models; set max_steps")
        return None
    if campaign is not None:
        raise GpuswError("a campaign needs discrete time; use a model such as SIR, or immune")
    if max_steps is not None:
        raise GpuswError("continuous time has no steps; set max_time, not max_steps")
    if isinstance(model, ContinuousSIS) and max_time is None:
        raise GpuswError("a ContinuousSIS outbreak may never end; set max_time")
    scale = model._period._mean if isinstance(model, ContinuousSIR) else 1.0
    return _timeline.Grid.of(max_time, times, scale)


class Study:
    """The generators yield the number of replicates that they have just finished."""

    def __init__(
        self,
        model: Model,
        engine: Engine,
        span: Span,
        *,
        sources: Pick,
        immune: Pick,
        campaign: Campaign | None,
        record: str,
        limits: tuple[Any, Any, Any],
    ) -> None:
        net, seed = span.first_network, span.seed
        self.net, self.model, self.engine, self.seed, self.span = net, model, engine, seed, span
        self.sources, self.immune, self.campaign = sources, immune, campaign
        self.dosed = None if campaign is None else _as_pick(campaign.pick, "campaign", net)
        self.history, self.batch_size = record == "history", span.batch_size
        self.max_steps, self.grid = limits[0], settle_limits(model, campaign, *limits)

        self.starts = starts = Starts(net, sources, immune, seed, self.dosed)
        counts = {"infectious": starts.num_sources, "immune": starts.num_immune}
        counts["susceptible"] = net.num_nodes - sum(counts.values())
        initial = {name: counts.get(name, 0) for name in (*model._compartments, "immune")}
        self.collector = Collector(
            span.first, span.replicates, RECORDS[record], initial, self.grid is not None
        )

    def describe(self) -> dict[str, Any]:
        settings: dict[str, Any] = {
            "sources": self.sources._settings,
            "immune": self.immune._settings,
        }
        if self.campaign is not None and self.dosed is not None:
            settings["campaign"] = vars(self.campaign) | {"pick": self.dosed._settings}
        if self.grid is not None:
            return settings | self.grid.describe()
        return settings | {"max_steps": None if self.max_steps is None else int(self.max_steps)}

    def _job(self, net: Network, first: int, stop: int) -> Job:
        starts, detail = self.starts, self.collector.detail
        if net is not self.net:
            starts = Starts(net, self.sources, self.immune, self.seed, self.dosed)
            if (starts.num_sources, starts.num_immune) != (
                self.starts.num_sources,
                self.starts.num_immune,
            ):
                raise GpuswError("the picks take more nodes on some networks; give them a count")
        rules, tables = Rules(0, 0), Tables()
        if isinstance(self.model, Stepped):
            rules, tables = self.model._rules(net, self.max_steps)
        if self.campaign is not None:
            rules = rules._replace(doses=self.campaign.doses_per_step, delay=self.campaign.delay)
        if self.history and (rules.reinfects or isinstance(self.model, ContinuousSIS)):
            raise GpuswError(
                "a history needs a model that infects a node at most once; record curves"
            )
        if detail == Detail.SIZE and all(table is None for table in tables):
            rules = _same_sizes(rules)
        return Job(
            *(net._topology, rules, self.seed, first, stop, detail, starts.sources, starts.immune),
            *(starts.pick, starts.picks_per_replicate, self.batch_size, self.history, tables),
        )

    def _gather(self, job: Job, batches: Generator[Any]) -> Generator[int]:
        with contextlib.closing(batches):
            for outcome in batches:
                self.collector.add(outcome)
                if self.history:
                    self.collector.add_history(outcome.first, **_history.in_steps(job, outcome))
                yield len(outcome.final_size)

    def _on(self, net: Network, first: int, stop: int) -> Generator[int]:
        job, model, grid = self._job(net, first, stop), self.model, self.grid
        if grid is None:
            yield from self._gather(job, self.engine.spread(job))
        elif isinstance(model, ContinuousSIS):
            from gpusw.engines.cpu.events import run_sis

            settings = model.beta, model.gamma, grid.max_time, grid.points(grid.max_time)
            yield from self._gather(
                job, run_sis(job, *settings, getattr(self.engine, "threads", 1))
            )
        elif isinstance(model, ContinuousSIR):
            clocks = model._clocks(net)
            with contextlib.closing(self.engine.relax(job, clocks)) as batches:
                for arrivals in batches:
                    self.collector.add(
                        _timeline.summarise(arrivals, grid, job, clocks.latent is not None)
                    )
                    if self.history:
                        tables = _history.in_time(job, clocks, arrivals, grid.max_time)
                        self.collector.add_history(arrivals.first, **tables)
                    yield len(arrivals.infected)

    def run(self) -> Generator[int]:
        if not (each := self.span.each):
            yield from self._on(self.net, self.span.first, self.span.stop)
            return
        first, stop, net = self.span.first, self.span.stop, self.net
        varying = [value._kind for value in vars(self.model).values() if isinstance(value, Varying)]
        if "per_edge" in varying:
            raise GpuswError(
                "per_edge values fit one network only; leave out replicates_per_network"
            )
        # Few replicates on each of many small networks: one job for each would be all overhead.
        together = max(_SIDE_BY_SIDE // (net.num_nodes + net.num_edges), 1)
        plain = not (self.grid or self.campaign or self.history or varying or net.directed)
        plain = plain and "period" not in self.model._given()
        reads_network = self.sources._reads_network or self.immune._reads_network
        if each > 32 or not plain or reads_network or together == 1:
            for part in self.span.networks():
                yield from self._on(*part)
            return
        last = (stop - 1) // each
        for index in range(first // each, last + 1, together):
            indices = range(index, min(index + together, last + 1))
            topology = side_by_side(self.span.subject, self.seed, indices, net.num_nodes)
            job = self._job(net, max(first, index * each), min(stop, indices.stop * each))
            job = dataclasses.replace(job, topology=topology)
            yield from self._gather(job, self.engine.spread_many(job, net.num_nodes, each))
