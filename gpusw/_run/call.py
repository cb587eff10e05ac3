"""From a checked request to what its result holds."""

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from gpusw._run import continuation
from gpusw._run.batches import batches
from gpusw._run.best_picks import with_best
from gpusw._run.collector import Collector
from gpusw._run.ensembles import over_networks
from gpusw._run.initial import rows_of
from gpusw._run.method_choice import Hint, fastest_method
from gpusw._run.options import Options, Unsaid
from gpusw._run.parameter_rows import count_rows, read_parameters
from gpusw._run.plans import plan_on, takes_rows
from gpusw._run.request import Request
from gpusw._run.span import ONE_NETWORK, Span
from gpusw._support.devices import Devices
from gpusw._support.progress import progress_bar
from gpusw.engines import select_engine
from gpusw.engines.plan import Plan
from gpusw.models.base import Model
from gpusw.models.free_parameters import VACCINE_EFFICACY
from gpusw.models.methods import AUTO
from gpusw.network.contacts import Contacts
from gpusw.network.core import parts_of
from gpusw.results.meaning import Meaning
from gpusw.results.provenance import describe_network, versions
from gpusw.results.recorded import Recorded
from gpusw.results.states import States


def replicates_for(replicates: Any, initial: Any, rows: int | None = None) -> Any:
    """Rows of parameters or of states set their number, unless the caller has."""
    return (isinstance(replicates, Unsaid) and (rows or rows_of(initial))) or replicates


def _stretches(request: Request, with_picks: Request) -> Iterator[tuple[Request, Plan]]:
    """The replicates in order, in as few plans as their parameters allow."""
    if (rows := request.settled.rows) is None:
        yield request, plan_on(with_picks, request.span.first_network)
        return
    are_alike = not takes_rows(request)
    if are_alike and (request.table.has_cycle or VACCINE_EFFICACY in rows.free_parameters):
        request = replace(request, in_full=True)  # The outputs that every row's routes can give.
    for stretch in rows.stretches(are_alike):
        own = request if len(stretch) == request.span.replicates else request.of_rows(stretch)
        own = own.with_row(0) if are_alike else own
        yield own, plan_on(own, own.span.first_network)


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
        parameters = read_parameters(given.parameters)
        span = Span.of(
            net,
            replicates=replicates_for(given.replicates, given.initial, count_rows(parameters)),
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
        request = Request.of(span, model, given, parameters)
        if request.method == AUTO:
            request = replace(request, method=fastest_method(request), by_default=False)
        return cls(
            request=request,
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
        stretches = _stretches(request, resolved)
        first = _, plan = next(stretches)
        runner = select_engine(self.engine, self.device, self.threads, plan)
        collector = Collector(replace(plan, stop=span.stop), request.compartments, runner.threads)
        hint = Hint(request, runner)
        with progress_bar(self.progress, span.replicates, "replicates") as advance:
            for own, own_plan in itertools.chain([first], stretches):
                for part in over_networks(own, replace(own_plan, outputs=plan.outputs), runner):
                    with contextlib.closing(batches(runner, part)) as done:
                        for batch in done:
                            advance(collector.add(batch))
                            hint.notice_batch()
        collector.fields |= request.settled.fields(span.replicates)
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
