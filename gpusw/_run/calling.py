"""From a checked request to what its result holds."""

import contextlib
from dataclasses import dataclass, replace

from gpusw._run.census import CensusCollector
from gpusw._run.collecting import FlowCollector
from gpusw._run.planning import over_networks, plan_on
from gpusw._run.request import Request
from gpusw._run.running import batches
from gpusw._support.devices import Devices
from gpusw._support.progress import progress_bar
from gpusw.engines import select_engine
from gpusw.network.core import parts_of
from gpusw.results.provenance import describe_network, versions
from gpusw.results.recorded import Recorded


@dataclass(frozen=True, kw_only=True)
class Call:
    request: Request
    engine: str
    device: Devices
    threads: int | None
    progress: bool

    def __call__(self) -> Recorded:
        request, span = self.request, self.request.span
        plan = plan_on(request, span.first_network)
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
        held = replace(collector.finish(provenance), labels=parts_of(span.first_network).labels)
        return (
            held if plan.starts.placing or _says_all(held) else replace(held, again=self._in_full())
        )

    def _in_full(self) -> "Call":
        request, span = self.request, self.request.span
        if not span.each:  # Another library's graph might be changed meanwhile.
            span = replace(span, subject=span.first_network)
        record = "history" if request.record == "history" else "summary"
        return replace(self, request=replace(request, span=span, record=record, in_full=True))


def _says_all(held: Recorded) -> bool:
    """If so, the result need not keep its network alive."""
    if held.curve_sums is None:
        return True
    is_sir = len(held.compartments) == 4 and held.provenance["record"] != "history"
    return is_sir and held.has_run_out
