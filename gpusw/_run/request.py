"""The arguments of `sir.simulate`, checked once."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gpusw._run import continuation
from gpusw._run.groups import Grouping, grouping_of
from gpusw._run.initial import Initial, doubt_starts, initial_of
from gpusw._run.options import ONE_AT_RANDOM, ONE_PASS, Options
from gpusw._run.parameter_rows import Given, Settled, settle_parameters
from gpusw._run.span import Span
from gpusw._support import arrays, checks
from gpusw.engines.plan import HISTORY, SIZES_ONLY, Output
from gpusw.errors import GpuswError, option, worded
from gpusw.models.base import Model, describe_model, fitted, table_of
from gpusw.models.free_parameters import VACCINE_EFFICACY, with_values
from gpusw.models.intensity_checks import meets_in_network
from gpusw.models.layers import in_layers
from gpusw.models.methods import refusal, require_an_end, settle_method, time_scale
from gpusw.models.people import Trait, require_chances, static, trait
from gpusw.models.replicate_values import ReplicateValues
from gpusw.models.timed import RANDOM, record_after, record_of, rounding_of, time_step
from gpusw.models.vaccines import Dosing, Vaccine, describe_dosings, dosings_of, efficacy_on
from gpusw.network.contacts import Contacts, timeline_of
from gpusw.network.core import Network, parts_of
from gpusw.pick.rules import Rule, as_rule
from gpusw.process.clocks import MAX_STEPS, Grid, Record
from gpusw.process.features import Feature
from gpusw.process.intensities import Stay, Varying, described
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


class People(NamedTuple):
    """How nodes differ in their infections."""

    susceptibility: Trait | Stay = 1.0
    infectiousness: Trait | Stay = 1.0
    efficacy: Trait = 1.0  # These two are of the vaccine that the immune pick gets.
    leaky: bool = False

    @property
    def may_fail(self) -> bool:
        return self.leaky or self.efficacy != 1

    @property
    def traits(self) -> tuple[Trait, Trait]:
        """Infectiousness and susceptibility, as far as all replicates share them."""
        return static(self.infectiousness), static(self.susceptibility)

    @property
    def drawn_traits(self) -> tuple[Stay | None, Stay | None]:
        gives, takes = self.infectiousness, self.susceptibility
        return gives if isinstance(gives, Stay) else None, takes if isinstance(
            takes, Stay
        ) else None

    def describe(self) -> dict[str, Any]:
        unusual = (name for name in self._fields if getattr(self, name) != getattr(People(), name))
        return {name: described(getattr(self, name)) for name in unusual}


def features_of_call(people: People, dosings: tuple[Dosing, ...]) -> Feature:
    holds = {
        Feature.DRAWN_TRAITS: any(people.drawn_traits),
        Feature.GROUP_EFFICACY: isinstance(people.efficacy, Varying),
        Feature.CAMPAIGN: dosings,
        Feature.ROLLOUT: len(dosings) > 1 or any(not each.rollout.is_plain for each in dosings),
    }
    return Feature(sum(feature.value for feature, is_so in holds.items() if is_so))


def people_of(given: Options, net: Network, efficacy: float | None = None) -> People:
    """`efficacy` is that of the parameter, if it is set."""
    vaccine = given.immune if isinstance(given.immune, Vaccine) else None
    if vaccine and vaccine.lag:
        raise GpuswError(
            "the nodes given as immune had their vaccine before the start, so it has no lag; leave "
            "that out, or give the vaccine in a campaign"
        )
    return People(
        susceptibility=trait("susceptibility", given.susceptibility, net),
        infectiousness=trait("infectiousness", given.infectiousness, net),
        efficacy=efficacy_on(vaccine, net) if efficacy is None else efficacy,
        leaky=vaccine.leaky if vaccine else False,
    )


@dataclass(frozen=True, kw_only=True)
class Request:
    span: Span
    table: Table
    settled: Settled  # The model, and the values of its parameters.
    sources: Rule | None
    immune: Rule
    initial: Initial | None
    people: People
    dosings: tuple[Dosing, ...]
    record: str
    risk: bool
    grouping: Grouping | None
    method: str
    limits: Limits
    contacts: Record | None
    in_full: bool = False  # Whether to keep tallies and moves even if a faster route would not.
    threads: int | None = None  # For choosing the best nodes.
    drawn: ReplicateValues | None = None  # In a fit, each replicate has values of its own.
    by_default: bool = False  # Whether the method is one that the caller did not choose.
    varies_immune: bool = True  # Whether the parameter "efficacy" is also that of the immune pick.

    @classmethod
    def of(cls, span: Span, model: Model, given: Options, parameters: Given) -> "Request":
        """Its method may still be "auto"."""
        immune, initial = given.immune, given.initial
        start, loops = given.start, given.loops
        # With `initial`, there are only the sources that the caller gives.
        sources = None if given.sources is ONE_AT_RANDOM and initial is not None else given.sources
        if "per_edge" in table_of(model).varies_by and span.each:
            raise GpuswError(
                "per_edge values fit one network only; leave out "
                f"{option('replicates_per_network')}"
            )
        net = span.first_network
        vaccine = immune if isinstance(immune, Vaccine) else None
        dosings = dosings_of(given.campaign, net)
        is_rolled_out = any(each.rollout.has_vaccine for each in dosings)
        has_vaccine, varies_immune = (
            is_rolled_out or immune is not None,
            vaccine or not is_rolled_out,
        )
        settled = settle_parameters(
            fitted(model, net), parameters, span.first, span.replicates, has_vaccine
        )
        people = people_of(given, net, settled.efficacy if varies_immune else None)
        table = table_of(settled.model)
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
        protected = vaccine.pick if vaccine else immune
        if initial is not None:
            initial = initial_of(initial, table, net, span.replicates, span.seed)
            initial = initial._replace(times=times)
        request = cls(
            span=span,
            table=table,
            settled=settled,
            record=checks.choice("record", given.record, RECORDS),
            risk=checks.boolean("risk", given.risk),
            grouping=None if given.groups is None else grouping_of(given.groups, net),
            limits=settle_limits(
                table,
                record=contacts,
                max_steps=given.max_steps,
                max_time=given.max_time,
                times=given.times,
            ),
            contacts=contacts,
            method=settle_method(
                table, given.method, features_of_call(people, dosings), bool(parameters)
            ),
            by_default=given.method is None,
            sources=_sources(sources, bool(initial), net),
            immune=_NOBODY if protected is None else as_rule(protected, "immune", net),
            initial=initial,
            threads=given.threads,
            people=people,
            dosings=tuple(each.with_efficacy(settled.efficacy) for each in dosings),
            varies_immune=bool(varies_immune),
        )
        if request.method == "rejection" and (problem := request.uneven_rates):
            raise refusal("rejection", problem)
        if settled.rows:
            settled.rows.check(net, request.require_sound)
        elif any(meets_in_network(move.intensity) for move in table.moves):
            request.require_sound(settled.model)
        if table.custom or initial:
            doubt_starts(table, request.sources, initial)
        if origin:
            continuation.doubt_restarts(origin, request.describe())
        return request

    def require_sound(self, model: Model) -> None:
        """What planning would refuse of another model in its place."""
        people, net = self.people, self.span.first_network
        require_an_end(table := table_of(fitted(model, net)))
        require_chances(in_layers(table, net), net, people.traits)

    @property
    def features(self) -> Feature:
        """Those that are not its table's."""
        return features_of_call(self.people, self.dosings)

    @property
    def has_vaccine(self) -> bool:
        return self.immune is not _NOBODY or any(each.rollout.has_vaccine for each in self.dosings)

    @property
    def uneven_rates(self) -> str | None:
        """What, besides the model, makes its intensities differ from arc to arc."""
        for name in ("infectiousness", "susceptibility"):
            if not isinstance(getattr(self.people, name), float):
                return f"{name} differs by node"
        return "the network has layers" if parts_of(self.span.first_network).layers else None

    def with_row(self, row: int) -> "Request":
        """With the parameters of one row for all replicates."""
        assert self.settled.rows is not None
        values = self.settled.rows.row(row)
        model = fitted(with_values(self.settled.model, values), self.span.first_network)
        settled = replace(self.settled, model=model, rows=None)
        own = replace(self, table=table_of(model), settled=settled)
        return own.with_efficacy(values[VACCINE_EFFICACY]) if VACCINE_EFFICACY in values else own

    def with_efficacy(self, efficacy: float) -> "Request":
        """As that parameter sets it."""
        people = self.people._replace(efficacy=efficacy) if self.varies_immune else self.people
        dosings = tuple(each.with_efficacy(efficacy) for each in self.dosings)
        return replace(self, people=people, dosings=dosings)

    def of_rows(self, rows: range) -> "Request":
        """For some of its replicates, counted from its first."""
        span = replace(self.span, first=self.span.first + rows.start, replicates=len(rows))
        initial = self.initial
        if initial and initial.states is not None and len(initial.states) > 1:
            own = slice(rows.start, rows.stop)
            has_own_times = initial.times is not None and len(initial.times) > 1
            times = initial.times[own] if initial.times is not None and has_own_times else None
            initial = initial._replace(states=initial.states[own], times=times)
        settled = replace(self.settled, rows=self.settled.rows and self.settled.rows.of_rows(rows))
        return replace(self, span=span, initial=initial, settled=settled)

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
        options |= {"drawn": self.drawn.names} if self.drawn else {}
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
            "model": describe_model(self.settled.model),
            **self.settled.describe(),
            "sources": self.sources and self.sources.settings,
            "immune": self.immune.settings,
            **describe_dosings(self.dosings),
            **(grid.describe() if grid else {"max_steps": self.limits.max_steps}),
            "record": self.record,
            "method": self.method,
            **options,
        }
