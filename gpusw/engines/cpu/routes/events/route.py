"""The route of the events method. The model is data, so it compiles once for all models."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support import memory, stream
from gpusw.engines.cpu.routes.events import calendar as dates
from gpusw.engines.cpu.routes.events.arrivals import Checks
from gpusw.engines.cpu.routes.events.attempts import Attempts, attempt_lists, ringing_lists
from gpusw.engines.cpu.routes.events.entries import entry_lists
from gpusw.engines.cpu.routes.events.kernel import OPENED, TOTALS, Workspace, run_batch
from gpusw.engines.cpu.routes.events.recording import Outputs
from gpusw.engines.cpu.routes.events.replicates import Setting
from gpusw.engines.cpu.routes.events.state import (
    CHUNK,
    COUNTS,
    LEAKY,
    MOST_LANES,
    STRIDE,
    VACANT,
    VECTOR,
    WAS_CASE,
    Cells,
    Model,
    Moves,
    Rows,
    Running,
)
from gpusw.engines.cpu.shared.simd import lazy_zeros
from gpusw.engines.cpu.shared.worker import Batching, ThreadContext, Worker
from gpusw.engines.events.law import (
    LEAST_CHANCE,
    OWN,
    WORLD,
    StepEvents,
    network_offsets,
    scalings_of,
)
from gpusw.engines.events.tickets import tickets_of
from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import ANY_RUN, Detail, Lowered, Need, Output
from gpusw.engines.starts import Picked
from gpusw.engines.table.buffers import RecorderBuffers
from gpusw.engines.table.laws import Floats, members
from gpusw.engines.table.recorder import Recorder
from gpusw.process.definition import Stream
from gpusw.rng import Purpose

_MOST_CELLS = 1 << 25
_TOUCHED_SHARE = 32  # A lane with one node in so many to reset is reset whole.
_FIRST_PAGES = 1 << 11
_PAGES_FOR_MANY_LANES = 1 << 16  # If the calendar needs more, it gets fewer lanes to serve.
_FIRST_POINTS = 1 << 16  # Of summed curves, over all groups and compartments.


def _mask(compartments: Any) -> int:
    """As an int64, in which `WORLD` is the sign."""
    return int(np.bitwise_or.reduce(1 << np.asarray(compartments, np.int64)))


def _shift(nodes: int) -> int:
    return (nodes - 1).bit_length()


def _sure(law: StepEvents, scalings: Floats) -> int:
    """The compartments with a way out that is open to every node and replicate for ever."""
    lines, clocks = law.lines, law.clocks
    last = lines.chance[lines.at + lines.rows - 1].min(1)
    least = scalings.min(0)[lines.column] * last * lines.least_taken
    sums = np.maximum.reduceat(least, clocks.first_line)  # A repeated place gives its first line.
    is_own = (clocks.arcs == OWN) | (clocks.compartment == WORLD)
    return _mask(clocks.origin[is_own & (sums > 2 * LEAST_CHANCE)])


class EventLists(Worker):
    name = "event lists"
    streams = Stream.STEP_EVENTS
    can = Need.STEP_EVENTS | Need.DOSES | Need.OWN_PARAMETERS | Need.SIDE_BY_SIDE | ANY_RUN
    fills = ~Output.TOTAL_TIME

    def __init__(self, context: ThreadContext) -> None:
        super().__init__(context)
        plan, law = self.plan, self.plan.law
        self.tickets = tickets_of(plan)
        self.lanes = max(min(MOST_LANES, _MOST_CELLS >> _shift(plan.nodes), plan.replicates), 1)
        self.pages = _FIRST_PAGES + plan.nodes // 64
        self.is_plain = not (law.thins or law.voids or law.has_rivals)
        self.is_plain &= Output.INFECTORS not in plan.outputs
        self.buffers: RecorderBuffers | None = None
        self.work: Workspace | None = None

    @classmethod
    def footprint(cls, plan: Lowered) -> int:
        return 200 * plan.nodes

    @classmethod
    def batching(cls, plan: Lowered) -> Batching:
        most = 2048 if plan.detail >= Detail.CURVES else 1 << 15
        first = max(1, min(4 * 10**6 // plan.nodes, 512))
        return Batching(grain=1, first=first, most=most, brief=plan.replicates * plan.nodes < 10**6)

    def _workspace(self) -> Workspace:
        law, lanes, shift = self.plan.law, self.lanes, _shift(self.plan.nodes)
        size, room = lanes << shift, (lanes << shift) + MOST_LANES + dates.PAGE
        cycling = members(law.model.revisited, law.model.compartments)
        visited_bytes, touch_room = (
            (int(cycling.sum()) + 7) // 8,
            max((1 << shift) // _TOUCHED_SHARE, 2),
        )
        memory.require(
            4 * dates.PAGE * self.pages, "the attempts of one outbreak", "use another method"
        )
        cells = Cells(
            shift=shift,
            state=np.empty(size, np.uint8),
            since=np.empty(size if visited_bytes else 1, np.uint32),
            visited=np.zeros(size * visited_bytes, np.uint8),
            visited_bytes=visited_bytes,
            visited_bit=np.where(cycling, cycling.cumsum() - 1, -1),
            claim=lazy_zeros(size, np.uint32) if self.is_plain else np.zeros(size, np.uint32),
        )
        return Workspace(
            cells=cells,
            running=Running(
                row=np.zeros(MOST_LANES, np.int32),
                began=np.full(MOST_LANES, VACANT, np.uint32),
                key=np.zeros(MOST_LANES, np.uint64),
                offset=np.zeros(MOST_LANES, np.int32),
                phases=np.zeros(MOST_LANES, np.int64),
                figures=np.zeros((COUNTS + 3 * law.model.compartments) * STRIDE, np.int32),
                lanes=lanes,
                touched=np.empty(lanes * touch_room, np.int32),
                touch_room=touch_room,
            ),
            moves=Moves(
                room=room,
                groups=np.empty(4 * law.model.compartments + 16, np.int64),
                since=np.empty(room, np.uint32),
                **{
                    name: np.empty(room + VECTOR, np.int32)
                    for name in ("cell", "word", "time", "by", "end")
                },
            ),
            entries=entry_lists(law.model.compartments),
            ringing=ringing_lists(),
            attempts=Attempts(
                **attempt_lists(),
                head=self.tickets.head,
                state=cells.state,
                at_risk=int(np.bitwise_or.reduce(law.clocks.leading_there[law.clocks.arcs != OWN])),
                has_levels=law.thins,
            ),
            calendar=dates.calendar_of(self.pages, law.model.compartments),
            vacant=np.empty(2 * lanes, np.int32),
            totals=np.zeros(TOTALS, np.int64),
            cancel=self.context.cancel,
        )

    def _prepare(self, base: NDArray[np.int8]) -> RecorderBuffers:
        """What all batches share."""
        plan, law, clocks = self.plan, self.plan.law, self.plan.law.clocks
        model = law.model
        is_twin = np.arange(model.states) >= model.compartments
        is_case = members(model.cases, model.compartments)[model.shown]
        self.placed_as = (model.shown | is_twin * LEAKY | is_case * WAS_CASE).astype(np.uint8)
        self.base = self.placed_as.take(base)
        self.base[law.leaky_nodes] |= LEAKY
        self.starters = np.flatnonzero((np.diff(clocks.start) > 0).take(base))
        self.moving = _mask(np.where(clocks.compartment == WORLD, 0, clocks.compartment))
        points = _FIRST_POINTS // (model.compartments * (plan.groups.number if plan.groups else 1))
        return RecorderBuffers(
            plan, base, 256 if plan.detail >= Detail.CURVES else max(points, 256)
        )

    def _simulate(
        self, recorder: Recorder, outputs: Outputs, first: int, picked: Picked, queued: Any
    ) -> int:
        plan, law, count = self.plan, self.plan.law, picked.replicates
        work = self.work = self.work or self._workspace()
        dates.clear(work.calendar)
        scalings, leaks = scalings_of(plan, law, first, count)
        offsets = network_offsets(plan, first, count)
        setting = Setting(
            nodes=plan.nodes,
            first=first,
            root=stream.draw_root(plan.seed, Purpose.CLOCKS),
            offsets=offsets,
            offset_stride=int(len(offsets) > 1),
            base=self.base,
            placed_as=self.placed_as,
            num_starters=len(self.starters),
            starters=self.starters,
            clocked=_mask(law.clocks.compartment),
            sure=_sure(law, scalings),
            moving=self.moving,
            infectious=law.model.infectious,
            live=law.model.live,
            settles=law.model.settles,
            last_change=int(law.lines.rows.max()) - 1,
            is_watched=bool(law.doses or law.clocks.switches or recorder.observer.is_on),
            doses=law.doses,
            delay=law.delay,
            queue_length=picked.queue.shape[1] if law.doses else 0,
            queues=np.ascontiguousarray(picked.queue),
            queued=queued,
            mover=np.empty(self.lanes, np.int64),
            observed=np.empty(self.lanes, np.int64),
            counts=np.empty(law.model.compartments, np.int32),
        )
        is_own, has_cycle = law.clocks.arcs == OWN, law.model.revisited > 0
        is_origin = np.isin(law.clocks.origin[is_own], law.clocks.origin[~is_own]).any()
        has_own_switch = (law.clocks.switch[is_own] >= 0).any()
        model = Model(
            lines=law.lines,
            clocks=law.clocks,
            tickets=self.tickets,
            rows=Rows(
                scalings, scalings.shape[1] * (len(scalings) > 1), leaks, int(len(leaks) > 1)
            ),
            cases=law.model.cases,
            max_steps=law.max_steps,
            shift=work.cells.shift,
            is_side_by_side=plan.side_by_side is not None,
            has_short_attempts=self.is_plain,
            has_short_moves=not (has_own_switch or (has_cycle and is_origin)),
        )
        checks = Checks(
            thins=law.thins,
            voids=law.voids,
            has_cycle=has_cycle,
            has_early_exits=bool(is_origin or has_own_switch or setting.clocked & (1 | 1 << WORLD)),
            first=first,
            tie_root=stream.draw_root(plan.seed, Purpose.INFECTOR),
            found=np.zeros(dates.PAGE, np.int32),
            places=np.empty(dates.PAGE, np.int64),
            hazards=np.zeros(dates.PAGE, np.float32),
        )
        return run_batch(setting, model, checks, recorder, outputs, work, count)

    def _outputs(self, recorder: Recorder, count: int) -> Outputs:
        plan, model, clocks = self.plan, self.plan.law.model, self.plan.law.clocks
        has_incidence, points = Output.INCIDENCE in plan.outputs, recorder.points.room
        is_case = members(model.cases, model.compartments)
        own = [
            (clocks.origin[clock], target)
            for clock in np.flatnonzero(clocks.arcs == OWN)
            for target in plan.law.lines.target[clocks.first_line[clock] : clocks.stop_line[clock]]
        ]
        return Outputs(
            compartments=model.compartments,
            cases=model.cases,
            own_moves_infect=any(is_case[target] > is_case[origin] for origin, target in own),
            has_tallies=Output.TALLIES in plan.outputs,
            has_infectors=not self.is_plain,
            has_incidence=has_incidence,
            places=np.empty(4 * CHUNK, np.uint32).view(np.int32),
            incidence=np.zeros(points * has_incidence, np.int64),
            new_cases=np.zeros((count if recorder.curves else 1, points * has_incidence), np.int32),
        )

    def run(self, first: int, picked: Picked) -> Outcome | None:
        assert picked.placed is not None
        buffers = self.buffers = self.buffers or self._prepare(picked.placed.base)
        while True:
            recorder = buffers.open(picked.placed, first)
            outputs = self._outputs(recorder, picked.replicates)
            queued = np.zeros(picked.replicates, np.int64)
            done = self._simulate(recorder, outputs, first, picked, queued)
            if self.context.cancel[0]:
                return None
            if not done:
                if self.pages > _PAGES_FOR_MANY_LANES and self.lanes > 1:
                    self.lanes = (int(self.work.totals[OPENED]) + 3) // 4
                else:
                    self.pages *= 4
                self.work = None
                continue
            points = buffers.points_of(recorder)
            listed = buffers.base_counts[-1]
            outputs.incidence[:1] += done * listed
            outputs.new_cases[:, :1] += listed
            outcome = buffers.close(
                recorder,
                picked.placed,
                first,
                done,
                queued=queued[:done],
                incidence=outputs.incidence[:points],
                new_cases=outputs.new_cases[:done, :points],
            )
            if outcome:
                self.context.ran[self.name] += done
                return outcome
