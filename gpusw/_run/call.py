"""From a checked request to what its result holds."""

import contextlib
from dataclasses import dataclass, replace
from typing import Any

from gpusw._run import continuation
from gpusw._run.batches import batches
from gpusw._run.best_picks import with_best
from gpusw._run.collector import Collector
from gpusw._run.ensembles import over_networks
from gpusw._run.initial import rows_of
from gpusw._run.options import Options, Unsaid
from gpusw._run.plans import plan_on
from gpusw._run.request import Request
from gpusw._run.span import ONE_NETWORK, Span
from gpusw._support.devices import Devices
from gpusw._support.progress import progress_bar
from gpusw.engines import select_engine
from gpusw.models.base import Model
from gpusw.network.contacts import Contacts
from gpusw.network.core import parts_of
from gpusw.results.meaning import Meaning
from gpusw.results.provenance import describe_network, versions
from gpusw.results.recorded import Recorded
from gpusw.results.states import States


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
    def of(cls, net: Any, model: Model, given: Options) -> "Call":
        span = Span.of(
            net,
            replicates=replicates_for(given.replicates, given.initial),
            first=given.first_replicate,
            each=given.replicates_per_network,
            batch_size=given.batch_size,
            seed=given.seed,
        )
        if isinstance(given.initial, States):
            span = continuation.on_networks_of(given.initial.origin, span)
        notes = (ONE_NETWORK,) * span.is_one_draw
        if not span.each and not isinstance(net, Contacts):
            # Built once for all that run again. Another library's graph might be changed meanwhile.
            span = replace(span, subject=span.first_network)
        return cls(
            request=Request.of(span, model, given),
            engine=given.engine,
            device=given.device,
            threads=given.threads,
            progress=given.progress,
            notes=notes,
        )

    def __call__(self) -> Recorded:
        request, span = self.request, self.request.span
        resolved = with_best(request, span.first_network)
        request = request if span.each else resolved  # Other networks have other best nodes.
        plan = plan_on(resolved, span.first_network)
        runner = select_engine(self.engine, self.device, self.threads, plan)
        collector = Collector(plan, request.compartments, runner.threads)
        with progress_bar(self.progress, span.replicates, "replicates") as advance:
            for part in over_networks(request, plan, runner):
                with contextlib.closing(batches(runner, part)) as done:
                    for batch in done:
                        advance(collector.add(batch))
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
            meaning=Meaning.of(request.table),
            again=replace(self, request=request, progress=False).again,
        )

    def again(self, record: str, rows: range, in_full: bool) -> Recorded:
        """As `results.recorded.Replay`."""
        request = replace(self.request.of_rows(rows), record=record, in_full=in_full)
        return replace(self, request=request)()
