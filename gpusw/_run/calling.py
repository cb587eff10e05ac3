"""From a checked request to what its result holds."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from gpusw._run import resuming
from gpusw._run.census import CensusCollector
from gpusw._run.choosing import with_best
from gpusw._run.collecting import FlowCollector
from gpusw._run.ensembles import over_networks
from gpusw._run.initial import rows_of
from gpusw._run.planning import plan_on
from gpusw._run.request import Request, Unsaid
from gpusw._run.running import batches
from gpusw._run.span import ONE_NETWORK, Span
from gpusw._support.devices import Devices
from gpusw._support.progress import progress_bar
from gpusw.engines import select_engine
from gpusw.models.base import Model
from gpusw.network.contacts import Contacts
from gpusw.network.core import parts_of
from gpusw.pick import random
from gpusw.results.provenance import describe_network, versions
from gpusw.results.recorded import Recorded
from gpusw.results.states import States

ONE_AT_RANDOM = random(1)
A_THOUSAND = Unsaid(1000)


def replicates_for(replicates: Any, initial: Any) -> Any:
    """States for several replicates set their number, unless the caller has."""
    return (isinstance(replicates, Unsaid) and rows_of(initial)) or replicates


@dataclass(frozen=True, kw_only=True)
class Call:
    request: Request
    engine: str
    device: Devices
    threads: int | None
    progress: bool
    notes: tuple[str, ...] = ()  # For the printout.

    @classmethod
    def of(cls, net: Any, model: Model, options: Mapping[str, Any]) -> "Call":
        """`options` has every keyword of `sir.simulate`."""
        given = dict(options)
        how = {name: given.pop(name) for name in ("engine", "device", "threads", "progress")}
        replicates = given.pop("replicates")
        span = Span.of(
            net,
            replicates=replicates_for(replicates, given["initial"]),
            first=given.pop("first_replicate"),
            each=given.pop("replicates_per_network"),
            batch_size=given.pop("batch_size"),
            seed=given.pop("seed"),
        )
        if isinstance(given["initial"], States):
            span = resuming.on_networks_of(given["initial"].origin, span)
        notes = (ONE_NETWORK,) * span.is_one_draw
        if not span.each and not isinstance(net, Contacts):
            # Built once for all that run again. Another library's graph might be changed meanwhile.
            span = replace(span, subject=span.first_network)
        if given["sources"] is ONE_AT_RANDOM and given["initial"] is not None:
            given["sources"] = None
        request = replace(Request.of(span, model, **given), threads=how["threads"])
        return cls(request=request, notes=notes, **how)

    def __call__(self) -> Recorded:
        request, span = self.request, self.request.span
        plan = plan_on(with_best(request, span.first_network), span.first_network)
        runner = select_engine(self.engine, self.device, self.threads, plan)
        kind = CensusCollector if plan.starts.placing else FlowCollector
        collector = kind(plan, request.compartments, tuple(request.table.roles.values()))
        with progress_bar(self.progress, span.replicates, "replicates") as advance:
            for part in over_networks(request, plan, runner):
                with contextlib.closing(batches(runner, part)) as done:
                    for batch in done:
                        advance(collector.add(part, batch))
        provenance = request.describe() | {
            "network": describe_network(span.first_network),
            "device": runner.place,
            "engine": runner.name,
            "versions": versions(),
        }
        return replace(
            collector.finish(provenance),
            labels=parts_of(span.first_network).labels,
            group_of=plan.groups and plan.groups.of_node,
            notes=self.notes,
            again=replace(self, progress=False).again,
        )

    def again(self, record: str, rows: range, in_full: bool) -> Recorded:
        """As `results.recorded.Replay`."""
        request = replace(self.request.of_rows(rows), record=record, in_full=in_full)
        return replace(self, request=request)()
