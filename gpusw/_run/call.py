"""From a checked request to what its result holds."""

import contextlib
import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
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
from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import Plan
from gpusw.engines.variants import in_company, joined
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
        run, span = _Run(self), self.request.span
        hint = Hint(run.request, run.engine)
        with progress_bar(self.progress, span.replicates, "replicates") as advance:
            for plans in in_company(run.plans()):
                with contextlib.closing(batches(run.engine, joined(plans, plans[0].first))) as done:
                    for batch in done:
                        advance(run.collector.add(batch))
                        hint.notice_batch()
        return run.finish()

    def again(self, record: str, rows: range, in_full: bool) -> Recorded:
        """As `results.recorded.Replay`."""
        request = replace(self.request.of_rows(rows), record=record, in_full=in_full)
        return replace(self, request=request)()


class _Run:
    """A call that is under way."""

    def __init__(self, call: Call) -> None:
        self.call, span = call, call.request.span
        resolved = with_best(call.request, span.first_network)
        self.request = (
            call.request if span.each else resolved
        )  # Other networks have other best nodes.
        stretches = _stretches(self.request, resolved)
        first = _, self.plan = next(stretches)
        self.stretches = itertools.chain([first], stretches)
        self.engine = select_engine(call.engine, call.device, call.threads, self.plan)
        whole = replace(self.plan, stop=span.stop)
        self.collector = Collector(whole, self.request.compartments, self.engine.threads)

    def plans(self) -> Iterator[Plan]:
        """In the order of their replicates."""
        for request, plan in self.stretches:
            yield from over_networks(request, replace(plan, outputs=self.plan.outputs), self.engine)

    def finish(self) -> Recorded:
        request, span, plan = self.request, self.request.span, self.plan
        self.collector.fields |= request.settled.fields(span.replicates)
        provenance = request.describe() | {
            "network": describe_network(span.first_network),
            "device": self.engine.place,
            "engine": self.engine.name,
            "versions": versions(),
        }
        return replace(
            self.collector.finish(provenance),
            labels=parts_of(span.first_network).labels,
            group_of=plan.groups and plan.groups.of_node,
            notes=self.call.notes,
            meaning=Meaning.of(request.table),
            again=replace(self.call, request=request, progress=False).again,
        )


def together(calls: Sequence[Call]) -> list[Recorded]:
    """Calls for the same devices, in shared batches. Only figures by replicate are kept."""
    if len(calls) == 1:
        return [calls[0]()]
    runs = list(map(_Run, calls))
    owners: dict[Plan, _Run] = {}
    by_network: dict[int, list[Plan]] = defaultdict(list)
    for run in runs:
        for plan in run.plans():
            owners[plan] = run
            by_network[id(plan.topology)].append(plan)
    for plans in in_company(itertools.chain(*by_network.values())):
        plan = joined(plans, 0)
        engine = select_engine(calls[0].engine, calls[0].device, calls[0].threads, plan)
        with contextlib.closing(batches(engine, plan)) as done:
            for batch in done:
                for variant, row, own in plan.stretches(batch.first, len(batch.final_size)):
                    rows = {name: values[row:][: len(own)] for name, values in batch.rows.items()}
                    owners[plans[variant]].collector.add(Outcome(first=own.start, rows=rows))
    return [run.finish() for run in runs]
