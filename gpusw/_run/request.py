"""The arguments of `sir.simulate`, checked once."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gpusw._run import continuation
from gpusw._run.groups import Grouping, grouping_of
from gpusw._run.initial import Initial, doubt_starts, initial_of
from gpusw._run.options import ONE_AT_RANDOM, ONE_PASS, Options
from gpusw._run.span import Span
from gpusw._support import arrays, checks
from gpusw.engines.plan import HISTORY, SIZES_ONLY, Output
from gpusw.errors import GpuswError, option, worded
from gpusw.models.base import Model, describe_model, described, fitted, table_of
from gpusw.models.free_parameters import ReplicateValues
from gpusw.models.methods import require_an_end, settle_method, time_scale
from gpusw.models.parameters import Campaign, Vaccine
from gpusw.models.people import Trait, trait
from gpusw.models.timed import RANDOM, record_after, record_of, rounding_of, time_step
from gpusw.network.contacts import Contacts, timeline_of
from gpusw.network.core import Network
from gpusw.pick.rules import Rule, as_rule
from gpusw.process.clocks import MAX_STEPS, Grid, Record
from gpusw.process.table import IMMUNE, Table
from gpusw.results.states import States

_NOBODY = Rule({"pick": "labels", "labels": []})
RECORDS = {
    "size": SIZES_ONLY,
    "summary": Output.SUMMARY,
    "curves": Output.SUMMARY | Output.CURVES,
    "history": Output.SUMMARY | Output.CURVES | HISTORY,
}


class Limits(NamedTuple):
    max_steps: int | None = None
    grid: Grid | None = None  # In continuous time.

    @property
    def last_step(self) -> int:
        return MAX_STEPS if self.max_steps is None else self.max_steps


def _grid(max_time: Any, times: Any, step: float) -> Grid:
    limit = math.inf if max_time is None else checks.real("max_time", max_time, 1e-12, 1e30)
    if times is None:
        even = None if max_time is None else np.linspace(0, limit, 101)
        return Grid(max_time=limit, times=even, step=step)
    times = arrays.finite("times", times, 1, None, "one after another")
    inside = (
        len(times) and abs(times[0]) <= checks.slack(0) and times[-1] <= limit + checks.slack(limit)
    )
    if not inside or (np.diff(times) <= 0).any():
        raise GpuswError(
            f"times must rise from 0, and not pass {option('max_time')}; write as in [0, 1, 2.5]"
        )
    return Grid(max_time=limit, times=np.append(0, times[1:].clip(0, limit)), step=0.0)


def _endless(table: Table, article: str) -> str:
    if not table.custom:
        return f"{article} {table.name} outbreak may never end"
    return f"{str(table.cyclic_moves[-1])!r} closes a cycle, so an outbreak may never end"


def settle_limits(
    table: Table,
    *,
    max_steps: Any,
    max_time: Any,
    times: Any = None,
    campaign: bool = False,
    record: Record | None = None,
) -> Limits:
    """Refuse what does not go with the model's kind of time."""
    if not table.continuous:
        if max_time is not None or times is not None:
            raise GpuswError(
                f"{option('max_time')} and times are for continuous models; set "
                f"{option('max_steps')}"
            )
        if max_steps is not None:
            return Limits(max_steps=checks.integer("max_steps", max_steps, 0, MAX_STEPS))
        if table.has_cycle:
            raise GpuswError(f"{_endless(table, 'an')}; set {option('max_steps')}, such as 1000")
        return Limits()
    if campaign:
        raise GpuswError("a campaign needs discrete time; use a model such as SIR, or immune")
    if max_steps is not None:
        raise GpuswError(
            f"continuous time has no steps; set {option('max_time')}, not {option('max_steps')}"
        )
    if table.has_cycle and max_time is None:
        raise GpuswError(f"{_endless(table, 'a')}; set {option('max_time')}")
    if record is None:
        return Limits(grid=_grid(max_time, times, time_scale(table) / 10))
    grid = _grid(max_time, times, time_step(table, record))
    return Limits(grid=replace(grid, rounding=rounding_of(table, record), moves_at_zero=True))


def settle_record(subject: Any, table: Table, start: Any, loops: Any) -> Record | None:
    """Refuse a model that does not go with its subject."""
    if isinstance(subject, Contacts):
        if not table.timed:
            raise GpuswError(
                f"{table.name} needs a static network; "
                + worded(
                    "use sir.ContactSIR, or contacts.aggregate()",
                    "set --model to contact-sir",
                    "set model.name to contact-sir, or give the contacts as network.file",
                )
            )
        return record_of(timeline_of(subject), start, loops)
    if table.timed:
        raise GpuswError(
            f"{table.name} needs timed contacts; "
            + worded(
                "read them with read_contacts",
                "give a file of them",
                "name their file in network.contacts",
            )
        )
    if start is not None or loops != 1:
        raise GpuswError("start and loops are for timed contacts; leave them out")
    return None


def _sources(given: Any, has_initial: bool, net: Network) -> Rule | None:
    rule = None if given is None else as_rule(given, "sources", net)
    if rule is not None and not rule.is_empty:
        return rule
    if not has_initial:
        raise GpuswError(
            f"sources is {'empty' if rule else None}, so nobody starts; name at least one node, or "
            "leave it out for a random one"
        )
    return None


class Dosing(NamedTuple):
    """A campaign."""

    rule: Rule
    delay: int
    doses_per_step: int

    def describe(self) -> dict[str, Any]:
        return {
            "pick": self.rule.settings,
            "delay": self.delay,
            "doses_per_step": self.doses_per_step,
        }


class People(NamedTuple):
    """How nodes differ in their infections."""

    susceptibility: Trait = 1.0
    infectiousness: Trait = 1.0
    efficacy: float = 1.0  # These two are of the vaccine that the immune pick gets.
    leaky: bool = False

    @property
    def may_fail(self) -> bool:
        return self.leaky or self.efficacy < 1

    def describe(self) -> dict[str, Any]:
        unusual = (name for name in self._fields if getattr(self, name) != getattr(People(), name))
        return {name: described(getattr(self, name)) for name in unusual}


@dataclass(frozen=True, kw_only=True)
class Request:
    span: Span
    table: Table
    parameters: dict[str, Any]  # The model's, for the provenance.
    sources: Rule | None
    immune: Rule
    initial: Initial | None
    people: People
    dosing: Dosing | None
    record: str
    risk: bool
    grouping: Grouping | None
    method: str
    limits: Limits
    contacts: Record | None
    in_full: bool = False  # Whether to keep tallies and moves even if a faster route would not.
    threads: int | None = None  # For choosing the best nodes.
    varied: ReplicateValues | None = None  # If each replicate has parameters of its own.

    @classmethod
    def of(cls, span: Span, model: Model, given: Options) -> "Request":
        immune, initial, campaign = given.immune, given.initial, given.campaign
        start, loops = given.start, given.loops
        # With `initial`, there are only the sources that the caller gives.
        sources = None if given.sources is ONE_AT_RANDOM and initial is not None else given.sources
        if not isinstance(campaign, Campaign | None):
            raise GpuswError(f"campaign must be a sir.Campaign, got {checks.show(campaign)}")
        if "per_edge" in table_of(model).varies_by and span.each:
            raise GpuswError(
                "per_edge values fit one network only; leave out "
                f"{option('replicates_per_network')}"
            )
        net = span.first_network
        table = table_of(model := fitted(model, net))
        require_an_end(table)
        origin = initial.origin if isinstance(initial, States) else None
        times = None
        if origin and start is None and table.timed and isinstance(span.subject, Contacts):
            times = continuation.times_of(origin, span.subject)
        if origin and times is not None:
            earlier = origin.provenance
            loops = earlier["loops"] if loops is ONE_PASS else loops
            rounding = earlier.get("time_rounding", 0)
            contacts: Record | None = record_after(
                timeline_of(span.subject), times, rounding, loops
            )
        else:
            contacts = settle_record(span.subject, table, start, loops)
        vaccine = immune if isinstance(immune, Vaccine) else None
        protected = vaccine.pick if vaccine else immune
        if initial is not None:
            initial = initial_of(initial, table, net, span.replicates, span.seed)
            initial = initial._replace(times=times)
        request = cls(
            span=span,
            table=table,
            parameters=describe_model(model),
            record=checks.choice("record", given.record, RECORDS),
            risk=checks.boolean("risk", given.risk),
            grouping=None if given.groups is None else grouping_of(given.groups, net),
            limits=settle_limits(
                table,
                campaign=campaign is not None,
                record=contacts,
                max_steps=given.max_steps,
                max_time=given.max_time,
                times=given.times,
            ),
            contacts=contacts,
            method=settle_method(table, given.method, campaign=campaign is not None),
            sources=_sources(sources, bool(initial), net),
            immune=_NOBODY if protected is None else as_rule(protected, "immune", net),
            initial=initial,
            threads=given.threads,
            people=People(
                susceptibility=trait("susceptibility", given.susceptibility, net),
                infectiousness=trait("infectiousness", given.infectiousness, net),
                efficacy=vaccine.efficacy if vaccine else 1.0,
                leaky=vaccine.leaky if vaccine else False,
            ),
            dosing=None
            if campaign is None
            else Dosing(
                rule=as_rule(campaign.pick, "campaign", net),
                delay=campaign.delay,
                doses_per_step=campaign.doses_per_step,
            ),
        )
        if table.custom or initial:
            doubt_starts(table, request.sources, initial)
        if origin:
            continuation.doubt_restarts(origin, request.describe())
        return request

    def of_rows(self, rows: range) -> "Request":
        """For some of its replicates, counted from its first."""
        span = replace(self.span, first=self.span.first + rows.start, replicates=len(rows))
        initial = self.initial
        if initial and initial.states is not None and len(initial.states) > 1:
            own = slice(rows.start, rows.stop)
            has_own_times = initial.times is not None and len(initial.times) > 1
            times = initial.times[own] if initial.times is not None and has_own_times else None
            initial = initial._replace(states=initial.states[own], times=times)
        return replace(self, span=span, initial=initial)

    @property
    def compartments(self) -> tuple[str, ...]:
        return (*self.table.compartments, IMMUNE)

    def describe(self) -> dict[str, Any]:
        """Its part of the provenance."""
        grid = self.limits.grid
        options = self.people.describe()
        options |= {"initial": self.initial.describe()} if self.initial else {}
        options |= {"risk": True} if self.risk else {}
        options |= {"groups": self.grouping.describe()} if self.grouping else {}
        options |= {"drawn": self.varied.names} if self.varied else {}
        options |= {"meaning": self.table.meaning()} if self.table.custom else {}
        if record := self.contacts:
            options["contacts"] = {"count": record.contacts, "hash": self.span.subject.hash}
            varying = "states" if self.initial and self.initial.times is not None else RANDOM
            options |= {"start": varying if record.span else record.start, "loops": record.loops}
        if options or self.table.custom or "switch" in self.table.varies_by:
            options["compartments"] = self.compartments
            options["infectious"] = [n for n in self.compartments if n in self.table.infectious]
        return {
            **self.span.describe(),
            "model": self.parameters,
            "sources": self.sources and self.sources.settings,
            "immune": self.immune.settings,
            **({"campaign": self.dosing.describe()} if self.dosing else {}),
            **(grid.describe() if grid else {"max_steps": self.limits.max_steps}),
            "record": self.record,
            "method": self.method,
            **options,
        }
