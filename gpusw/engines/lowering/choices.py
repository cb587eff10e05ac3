"""The forms in which routes can take a plan, the fastest first. All give the same bits."""

import dataclasses
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gpusw._support.caching import once_per_object
from gpusw.engines.lowering import general, special
from gpusw.engines.lowering.contacts import temporal_contacts_of
from gpusw.engines.lowering.event_driven import event_driven_of
from gpusw.engines.lowering.events import step_events_of
from gpusw.engines.lowering.states import Numbered, numbered
from gpusw.engines.plan import CERTAIN, Detail, Lowered, Output, Plan
from gpusw.engines.special import Steps, Waits
from gpusw.engines.starts import Placing
from gpusw.process.clocks import MAX_STEPS
from gpusw.process.definition import BREADTH_FIRST_SEARCH, Process, Stream

_PLAN_FIELDS = [field.name for field in dataclasses.fields(Plan)]
_special_law = once_per_object(special.special_law)


@once_per_object
def states_of(process: Process) -> Numbered:
    return numbered(process.table, None if len(process.leaky_nodes) else process.leak)


@once_per_object
def _general_law(process: Process) -> Any:
    states = states_of(process)
    if process.stream is Stream.CONTACTS:
        return temporal_contacts_of(states, process)
    if process.stream is Stream.STEP_EVENTS:
        return step_events_of(states, process)
    if process.stream is Stream.PASSAGE:
        return general.first_passage_of(states, process)
    if process.stream in Stream.STEPS | Stream.SKIPS:
        return general.discrete_time_of(states, process)
    return event_driven_of(states, process)


def _lowered(plan: Plan, **changes: Any) -> Lowered:
    changes.setdefault("given", plan)
    return Lowered(**{name: getattr(plan, name) for name in _PLAN_FIELDS} | changes)


def is_built_in(plan: Plan) -> bool:
    """Whether its model and its starts are of the kinds that the special routes take."""
    return not (plan.starts.placing or plan.live_edges) and _special_law(plan.process) is not None


def has_only_vaccinees(plan: Plan) -> bool:
    """Whether a vaccine that may fail is all that keeps first passage from being built in."""
    placing = plan.starts.placing
    if placing is None or placing.dense or placing.others or plan.live_edges:
        return False
    return plan.process.stream is Stream.PASSAGE and _special_law(plan.process) is not None


def in_general(plan: Plan, given: Plan | None = None) -> Lowered:
    """For the routes that serve any table."""
    table, states = plan.process.table, states_of(plan.process)
    placing = replace(
        plan.starts.placing or Placing(),
        source=table.compartments.index(table.source),
        immune=states.model.immune,
        twin=states.twin,
    )
    starts = replace(plan.starts, placing=placing)
    return _lowered(plan, law=_general_law(plan.process), starts=starts, given=given or plan)


def _is_constant(law: Steps) -> bool:
    tables = law.by_edge, law.by_step, law.by_node
    return law.max_steps == MAX_STEPS and not law.doses and all(each is None for each in tables)


def _reaches_all_it_can(law: Any) -> bool:
    """Whether nobody recovers and every edge transmits in the end."""
    if isinstance(law, Waits):
        endless = law.max_steps == MAX_STEPS and np.isinf(law.period_scale).all()
        return bool(endless and np.isfinite(law.wait_scale).all())
    return isinstance(law, Steps) and _is_constant(law) and law.recover == 0 < law.infect


def lowerings(plan: Plan) -> Iterator[Lowered]:
    """Each is made only when it is asked for. Of a plan with variants, they are its first's."""
    plan = plan.each[0]
    plan = plan.given if isinstance(plan, Lowered) else plan
    if plan.levels:
        yield _lowered(plan, law=plan.levels)
        return
    if is_built_in(given := plan):
        if plan.detail == Detail.SIZE and _reaches_all_it_can(_special_law(plan.process)):
            plan = replace(plan, process=BREADTH_FIRST_SEARCH)
        law = _special_law(plan.process)
        if isinstance(law, Steps) and plan.detail > Detail.SIZE:
            law = replace(law, lingers=True) if law.wane else law
        elif isinstance(law, Steps) and _is_constant(law) and law.single_try:
            law = Steps(infect=law.infect, recover=CERTAIN)  # Latency changes no final size.
        # Tracing in steps takes the log of all transitions, which only the general routes keep.
        is_traced = isinstance(law, Steps) and Output.INFECTORS in plan.outputs
        if not (is_traced or plan.outputs & (Output.TALLIES | Output.ENTRIES | Output.TRANSITIONS)):
            yield _lowered(plan, law=law, given=given)
    elif has_only_vaccinees(plan):
        assert plan.starts.placing is not None
        starts = replace(
            plan.starts, placing=replace(plan.starts.placing, source=1, immune=2, is_special=True)
        )
        yield _lowered(plan, law=_special_law(plan.process), starts=starts)
    yield in_general(plan, given)
