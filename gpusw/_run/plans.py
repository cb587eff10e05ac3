"""Turn a request into plans. Nothing below this looks at a model, a pick or a `Network`."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpusw import rng
from gpusw._run.request import RECORDS, Request
from gpusw._support import stream
from gpusw.engines.lowering.choices import is_built_in, states_of
from gpusw.engines.plan import BY_NODE, SIZES_ONLY, Output, Plan
from gpusw.engines.starts import Group, Placing, Starts
from gpusw.models.layers import by_layers, ends_of_slots, folded, in_layers
from gpusw.models.methods import stream_of
from gpusw.models.people import by_node, require_chances, values_by_node, with_traits
from gpusw.models.replicate_values import PLANNED_EFFICACY, ReplicateValues
from gpusw.network.core import Network, topology_of
from gpusw.pick.starts import group_of, require_room, settle_starts
from gpusw.process.definition import Process, Stream
from gpusw.process.intensities import Varying
from gpusw.process.table import Table

_ONE_PLAN_FOR_ALL_ROWS = Stream.STEP_EVENTS | Stream.REJECTION
_WITH_RECORDER = Stream.STEP_EVENTS | Stream.EVENTS | Stream.REJECTION | Stream.PASSAGE
# Of groups times compartments, and of those times replicates, whose tallies are kept unasked.
_MOST_CELLS, _MOST_GROUP_TALLIES = 256, 1 << 24


def _stream(request: Request) -> Stream:
    return stream_of(request.table, request.method, request.drawn is not None, request.features)


def takes_rows(request: Request) -> bool:
    """Whether the replicates of one plan can have different parameters, and keep their bits."""
    return _stream(request) in _ONE_PLAN_FOR_ALL_ROWS


def _vaccinees(request: Request, net: Network) -> Group:
    """Those whose vaccine may fail."""
    vaccinees = group_of(request.immune if request.people.may_fail else None, net, "immune")
    require_room(net, {"vaccinee": vaccinees})
    return vaccinees


def _weighted(
    request: Request, net: Network, vaccinees: Group, varied: ReplicateValues | None
) -> tuple[Table, Group]:
    """The table with all that is the same in each replicate, and the vaccinees that are left."""
    people, (infectiousness, susceptibility) = request.people, request.people.traits
    keeps_rates_even = request.method == "rejection" or (varied and varied.efficacies is not None)
    if people.leaky and len(vaccinees.shared) and not keeps_rates_even:
        susceptibility = Varying("per_node", by_node(susceptibility, net.num_nodes))
        susceptibility.values[vaccinees.shared] *= (
            1 - by_node(people.efficacy, net.num_nodes)[vaccinees.shared]
        )
        vaccinees = Group()
    table = with_traits(by_layers(request.table, net), net, infectiousness, susceptibility)
    if varied:  # Each layer may have a free parameter.
        return table, vaccinees
    return folded(table, net, leaks=people.leaky and vaccinees.size > 0), vaccinees


def _placing(
    request: Request, net: Network, starts: Starts, vaccinees: Group, efficacy: Any
) -> Placing | None:
    """None if there are only sources and immune nodes."""
    names, initial = request.compartments, request.initial
    if not (initial or vaccinees.size):
        return None
    picks = initial.picks if initial else {}
    others = {name: group_of(rule, net, f"initial {name!r}") for name, rule in picks.items()}
    if others:
        nouns = {f"initial {name!r} node": group for name, group in others.items()}
        require_room(net, {"source": starts.sources, "immune node": starts.immune} | nouns)
    given = values_by_node(request.people.efficacy) if efficacy is None else efficacy
    return Placing(
        others=tuple((names.index(name), group) for name, group in others.items()),
        vaccinees=vaccinees,
        efficacy=np.rint(np.multiply(given, stream.CERTAIN)).astype(np.int64),
        efficacy_by_node=efficacy is None,
        given=initial.states if initial else None,
        first=request.span.first,
    )


def _process(
    request: Request, net: Network, vaccinees: Group, varied: ReplicateValues | None
) -> tuple[Process, Group]:
    """Also returns the vaccinees that are left to each replicate's picks."""
    people = request.people
    times = request.initial.times if request.initial else None
    process = Process(
        table=request.table,
        stream=_stream(request),
        max_steps=request.limits.last_step,
        grid=request.limits.grid,
        contacts=request.contacts,
        given_starts=None if times is None else (request.span.first, times),
        leak=1 - values_by_node(people.efficacy) if people.leaky and vaccinees.size else None,
        campaigns=tuple(each.rollout for each in request.dosings),
        drawn_traits=people.drawn_traits,
    )
    if process.stream is not Stream.STEP_EVENTS:
        table, vaccinees = _weighted(request, net, vaccinees, varied)
        leak = process.leak if vaccinees.size else None
        leak = leak[ends_of_slots(net)[1]].ravel() if isinstance(leak, np.ndarray) else leak
        return replace(process, table=table, leak=leak), vaccinees
    table, traits = in_layers(request.table, net), people.traits
    if not varied:  # Values have been checked, and a table of units has no chances.
        require_chances(table, net, traits)
    gives, takes = map(values_by_node, traits)
    process = replace(process, table=table, infectiousness=gives, susceptibility=takes)
    if people.leaky and len(vaccinees.shared):
        return replace(process, leaky_nodes=vaccinees.shared), Group()
    return process, vaccinees


def _by_compartment(request: Request, built_in: bool) -> Output:
    """What only the routes with a recorder fill. Results get it from other runs' moves."""
    stream = _stream(request)
    if request.drawn or stream not in _WITH_RECORDER or (stream is Stream.PASSAGE and built_in):
        return SIZES_ONLY
    outputs = Output.DOSES if request.dosings else SIZES_ONLY
    if request.record == "size":
        return outputs
    cells = len(request.grouping.names) * len(request.compartments) if request.grouping else 0
    fits = 0 < cells <= _MOST_CELLS and cells * request.span.replicates <= _MOST_GROUP_TALLIES
    return outputs | Output.ENTRIES | (Output.GROUP_TALLIES if fits else SIZES_ONLY)


def _outputs(request: Request, built_in: bool) -> Output:
    """A built-in model's tallies and transitions are left out, as its fastest routes lack them."""
    outputs = RECORDS[request.record] | _by_compartment(request, built_in)
    outputs |= Output.RISK if request.risk else SIZES_ONLY
    outputs |= Output.GROUPS if request.grouping else SIZES_ONLY
    has_history, table = request.record == "history", request.table
    if request.record == "size":
        return outputs
    if request.in_full or not built_in or (has_history and table.has_cycle):
        return outputs | Output.TALLIES | (Output.TRANSITIONS if has_history else SIZES_ONLY)
    # A route for any table may have to give the figures by node, and those count no incidence.
    return outputs | Output.INCIDENCE if table.has_cycle and not outputs & BY_NODE else outputs


def plan_on(request: Request, net: Network) -> Plan:
    """For all of the request's replicates, as if they ran on this network."""
    span, rows = request.span, request.settled.rows
    if varied := request.drawn or (rows.as_multiples() if rows else None):
        request = request if varied.efficacies is None else request.with_efficacy(PLANNED_EFFICACY)
        request = replace(request, table=varied.table)
        varied = replace(varied, varies_immune=request.varies_immune)
    process, vaccinees = _process(request, net, _vaccinees(request, net), varied)
    by_events = process.stream is Stream.STEP_EVENTS
    starts = settle_starts(
        net,
        sources=request.sources,
        immune=None if request.people.may_fail else request.immune,
        campaigns=[each.rule for each in request.dosings],
    )
    placing = _placing(
        request,
        net,
        starts,
        vaccinees,
        varied.efficacies if varied and varied.varies_immune else None,
    )
    goes_on = placing is not None and placing.given is not None
    plan = Plan(
        topology=topology_of(net),
        process=process,
        starts=replace(starts, placing=placing),
        seed=int(stream.draw_root(span.seed, rng.Purpose.RESTART)) if goes_on else span.seed,
        first=span.first,
        stop=span.stop,
        groups=request.grouping and request.grouping.groups,
        parameters=varied.parameters(states_of(process), keeps_leaks_apart=by_events)
        if varied
        else None,
        batch_size=span.batch_size,
    )
    is_plain = by_events and not (process.table.custom or placing)
    return replace(plan, outputs=_outputs(request, is_plain or is_built_in(plan)))
