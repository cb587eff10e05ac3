"""The route of the events method. The model is data, so it compiles once for all models."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support import stream
from gpusw.engines.cpu.routes.events import calendar as booking
from gpusw.engines.cpu.routes.events.arrivals import Checks
from gpusw.engines.cpu.routes.events.kernel import run_batch
from gpusw.engines.cpu.routes.events.recording import Outputs
from gpusw.engines.cpu.routes.events.replicates import Setting
from gpusw.engines.cpu.routes.events.state import (
    CHUNK,
    COMPARTMENT,
    LEAKY,
    LINE,
    MOST_LANES,
    WAS_CASE,
    Model,
    Rows,
)
from gpusw.engines.cpu.routes.events.workspace import OPENED, Workspace, workspace_of
from gpusw.engines.cpu.shared.worker import Batching, ThreadContext, Worker
from gpusw.engines.events.law import (
    WORLD,
    StepEvents,
    network_offsets,
    scalings_of,
)
from gpusw.engines.events.outline import by_clock, outline_of, scaling_ranges
from gpusw.engines.events.tickets import tickets_of
from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import ANY_RUN, Detail, Lowered, Need, Output
from gpusw.engines.starts import Picked
from gpusw.engines.table.buffers import RecorderBuffers, groups_of
from gpusw.engines.table.doses import PLACE, campaigns_of
from gpusw.engines.table.laws import members
from gpusw.engines.table.recorder import Recorder
from gpusw.errors import GpuswError, option
from gpusw.network.topology import Indices
from gpusw.process.definition import Stream
from gpusw.rng import Purpose

# The most lanes and cells. More would miss the cache too often.
_WITH_BYTES, _WITH_BITS = (256, 1 << 24), (MOST_LANES, 1 << 26)
_FIRST_PAGES = 1 << 11
_PAGES_FOR_MANY_LANES = 1 << 15  # If the calendar needs more, it gets fewer lanes to serve.
_FIRST_COUNTS = 1 << 15  # Room in the summed curves, over all points, groups and compartments.
_FEWEST_POINTS = 256
_NOTHING = np.empty(0, np.int64)


def _rows(plan: Lowered[StepEvents], first: int, queues: Indices, is_scaled: Any) -> Rows:
    scalings, leaks = scalings_of(plan, plan.law, first, len(queues))
    return Rows(
        scalings=scalings,
        scaling_stride=scalings.shape[1] * (len(scalings) > 1),
        leaks=leaks,
        leak_stride=int(len(leaks) > 1),
        is_scaled=is_scaled,
        campaigns=campaigns_of(plan, first, queues),
        has_leaky_campaign=any(each.leaky for each in plan.process.campaigns),
    )


def _model_and_checks(plan: Lowered[StepEvents]) -> tuple[Model, Checks]:
    law, clocks = plan.law, plan.law.clocks
    outline, has_cycle = outline_of(plan), law.model.revisited > 0
    is_plain = not (law.thins or law.voids or law.has_rivals or Output.INFECTORS in plan.outputs)
    is_observed = plan.parameters is not None and plan.parameters.observations is not None
    model = Model(
        lines=law.lines,
        clocks=clocks,
        stays=law.stays,
        stay_tags=law.stay_tags,
        traits=law.traits,
        tickets=tickets_of(plan),
        rows=_rows(
            plan,
            plan.first,
            np.empty((1, 0, 2), np.int32),
            by_clock(clocks, np.less(*scaling_ranges(plan))[law.lines.column] * 1),
        ),
        cases=law.model.cases,
        max_steps=law.max_steps,
        shift=max(plan.nodes - 1, 8 * LINE - 1).bit_length(),
        is_side_by_side=plan.side_by_side is not None,
        has_short_attempts=is_plain,
        has_short_moves=not (outline.has_own_switch or (has_cycle and outline.is_interrupted)),
        follows_cells=outline.follows_cells or is_observed,
    )
    return model, Checks(
        thins=law.thins,
        voids=law.voids,
        has_cycle=has_cycle,
        has_early_exits=outline.has_early_exits,
        cases=law.model.cases,
        first=plan.first,
        tie_root=stream.draw_root(plan.seed, Purpose.INFECTOR),
        found=np.zeros(booking.PAGE, np.int32),
        places=np.empty(booking.PAGE, np.int64),
        hazards=np.zeros(booking.PAGE, np.float32),
    )


def _setting(
    plan: Lowered[StepEvents], base_states: NDArray[np.int8], follows_cells: bool
) -> Setting:
    """With nothing yet in the fields that are by row."""
    law, table, clocks = plan.law, plan.law.model, plan.law.clocks
    is_twin = np.arange(table.states) >= table.compartments
    is_case = members(table.cases, table.compartments)[table.shown]
    placed_as = (table.shown | is_twin * LEAKY | is_case * WAS_CASE).astype(np.uint8)
    base = placed_as.take(base_states)
    base[law.leaky_nodes] |= LEAKY
    outline = outline_of(plan)
    starters = np.flatnonzero(members(outline.clocked, WORLD).take(base_states))
    is_observed = bool(plan.parameters and plan.parameters.observations)
    lane = base if follows_cells else np.packbits(base_states > 0, bitorder="little")
    return Setting(
        nodes=plan.nodes,
        first=plan.first,
        root=stream.draw_root(plan.seed, Purpose.CLOCKS),
        trait_root=stream.draw_root(plan.seed, Purpose.TRAITS) * any(plan.process.drawn_traits),
        offsets=_NOTHING,
        offset_stride=0,
        base=base,
        fresh_lane=np.append(lane, np.zeros(LINE, np.uint8)),
        placed_as=placed_as,
        num_starters=len(starters),
        starters=starters,
        clocked=outline.clocked,
        sure=outline.sure,
        moving=outline.moving,
        infectious=table.infectious,
        live=table.live,
        settles=table.settles,
        last_change=outline.last_change,
        is_watched=bool(law.has_doses or clocks.switches or is_observed),
        shown=np.arange(256, dtype=np.uint8) & COMPARTMENT,
        doses=_NOTHING,
        mover=np.empty(MOST_LANES, np.int64),
        observed=np.empty(MOST_LANES, np.int64),
        counts=np.empty(table.compartments, np.int32),
    )


def _outputs(plan: Lowered[StepEvents], model: Model) -> Outputs:
    """With no room yet for new cases."""
    table = plan.law.model
    is_case, own = (
        members(table.cases, table.compartments)[table.shown],
        slice(table.contacts, None),
    )
    return Outputs(
        compartments=table.compartments,
        cases=table.cases,
        own_moves_infect=bool((is_case[table.target[own]] > is_case[table.origin[own]]).any()),
        has_tallies=Output.TALLIES in plan.outputs,
        group_cells=table.compartments
        * groups_of(plan)[0]
        * (Output.GROUP_TALLIES in plan.outputs),
        has_infectors=not model.has_short_attempts,
        has_incidence=Output.INCIDENCE in plan.outputs,
        incidence=_NOTHING,
        new_cases=_NOTHING,
        places=np.empty(6 * CHUNK, np.int32),
    )


class EventLists(Worker):
    name = "event lists"
    streams = Stream.STEP_EVENTS
    can = Need.STEP_EVENTS | Need.DOSES | Need.OWN_PARAMETERS | Need.SIDE_BY_SIDE | ANY_RUN
    fills = ~Output.TOTAL_TIME

    def __init__(self, context: ThreadContext) -> None:
        super().__init__(context)
        plan = self.plan
        self.model, self.checks = _model_and_checks(plan)
        self.outputs = _outputs(plan, self.model)
        most, cells = _WITH_BYTES if self.model.follows_cells else _WITH_BITS
        lanes = max(min(most, cells >> self.model.shift, plan.replicates), 1)
        pages = _FIRST_PAGES + plan.nodes // 64
        self.work = self._workspace(lanes, pages)
        self.started: tuple[Setting, RecorderBuffers] | None = None

    def _workspace(self, lanes: int, pages: int) -> Workspace:
        cells, cancel = self.outputs.group_cells, self.context.cancel
        return workspace_of(self.plan.law, self.model, lanes, pages, cells, cancel)

    @classmethod
    def footprint(cls, plan: Lowered) -> int:
        return 200 * plan.nodes

    @classmethod
    def batching(cls, plan: Lowered) -> Batching:
        most = 2048 if plan.detail >= Detail.CURVES else 1 << 16
        first = max(1, min(4 * 10**6 // plan.nodes, 1024))
        return Batching(grain=1, first=first, most=most)

    def _start(self, base_states: NDArray[np.int8]) -> tuple[Setting, RecorderBuffers]:
        plan, points = self.plan, _FEWEST_POINTS
        if plan.detail < Detail.CURVES:
            counts = plan.law.model.compartments * (plan.groups.number if plan.groups else 1)
            points = max(_FIRST_COUNTS // counts, points)
        return _setting(plan, base_states, self.model.follows_cells), RecorderBuffers(
            plan, base_states, points
        )

    def _make_room(self) -> None:
        """After the calendar was full."""
        lanes, pages = int(self.work.totals[OPENED]), self.work.calendar.pages
        if pages > _PAGES_FOR_MANY_LANES and lanes > 1:
            lanes = (lanes + 3) // 4
        else:
            lanes, pages = self.work.running.lanes, 4 * pages
        self.work = self._workspace(lanes, pages)

    def _simulate(
        self, setting: Setting, recorder: Recorder, first: int, picked: Picked
    ) -> tuple[int, dict[str, Any]]:
        """Returns how many replicates it has run, and what the recorder does not hold."""
        plan, count = self.plan, picked.replicates
        model, offsets = self.model, network_offsets(plan, first, count)
        if plan.parameters or plan.law.has_doses:
            model = model._replace(rows=_rows(plan, first, picked.queue, model.rows.is_scaled))
        setting = setting._replace(
            first=first,
            offsets=offsets,
            offset_stride=int(len(offsets) > 1),
            doses=np.zeros((count, model.rows.campaigns.number), np.int64).ravel(),
        )
        points = recorder.points.room * self.outputs.has_incidence
        outputs = self.outputs._replace(
            incidence=np.zeros(points, np.int64),
            new_cases=np.zeros((count if recorder.curves else 1, points), np.int32),
        )
        booking.clear(self.work.calendar)
        checks = self.checks._replace(first=first)
        done = run_batch(setting, model, checks, recorder, outputs, self.work, count)
        shared_cases = recorder.state.base_counts[-1]
        outputs.incidence[:1] += done * shared_cases
        outputs.new_cases[:, :1] += shared_cases
        found = {
            "queued": model.rows.campaigns.progress[:done, :, PLACE],
            "doses": setting.doses.reshape(count, -1)[:done],
            "new_cases": outputs.new_cases[:done],
        }
        return done, found | {"incidence": outputs.incidence}

    def run(self, first: int, picked: Picked) -> Outcome | None:
        assert picked.placed is not None
        setting, buffers = self.started = self.started or self._start(picked.placed.base)
        while True:
            recorder = buffers.open(picked.placed, first)
            if recorder.out.flows.size >= 2**31:  # The kernel's places have 32 bits.
                raise GpuswError(f"the curves are too long to record; set {option('max_steps')}")
            done, found = self._simulate(setting, recorder, first, picked)
            if self.context.cancel[0]:
                return None
            if not done:
                self._make_room()
                continue
            for name in ("incidence", "new_cases") if self.outputs.has_incidence else ():
                found[name] = found[name][..., : buffers.points_of(recorder)]
            if outcome := buffers.close(recorder, picked.placed, first, done, **found):
                self.context.ran[self.name] += done
                return outcome
