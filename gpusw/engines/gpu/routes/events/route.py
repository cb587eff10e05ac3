"""Allocate a batch of the events method on the device, and launch its programs until all end."""

import functools
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpusw._support import stream
from gpusw.engines.backlog import WORD
from gpusw.engines.events.law import OWN, WORLD, StepEvents, network_offsets
from gpusw.engines.events.outline import outline_of
from gpusw.engines.events.tickets import tickets_of
from gpusw.engines.gpu.routes.events import layout, records
from gpusw.engines.gpu.routes.events.kernel import REGISTERS, run_events
from gpusw.engines.gpu.routes.events.outputs import DeviceOutputs, data_of, longest_count
from gpusw.engines.gpu.routes.events.tables import (
    highest_chances,
    is_plain,
    tables_of,
    values_of,
    words_of,
)
from gpusw.engines.gpu.shared.placing import DevicePlacer, Started
from gpusw.engines.gpu.shared.route import GpuRoute
from gpusw.engines.gpu.shared.warps import program_size
from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import ANY_RUN, Lowered, Need, Output
from gpusw.engines.table.laws import members
from gpusw.engines.tensor.times import on_host
from gpusw.process.definition import Stream
from gpusw.rng import Purpose

_CELLS = 1 << 16  # So many of a program give its steps enough work for a warp.
_BUDGET = 1 << 20  # Records of a program in one launch. The host can stop between two.
_PAGE, _TABLE_WIDTH = records.PAGE.value, records.TABLE_WIDTH.value
_OPEN_PAGES = 2 * records.NEAR.value + 4  # Each bucket's last one is partly empty.
_MOST_PAGES = 2**31 // _TABLE_WIDTH - 1
_PURPOSES = Purpose.CLOCKS, Purpose.TRAITS, Purpose.INFECTOR, Purpose.VACCINE, Purpose.REPORTS


def _guess_load(plan: Lowered[StepEvents]) -> float:
    """The records that may wait for each node, at the height of a large outbreak."""
    clocks, start = plan.law.clocks, tickets_of(plan).start.reshape(-1, plan.topology.num_nodes + 1)
    is_contact, leaving = clocks.arcs != OWN, np.full(WORLD + 1, 1 / 8)
    hazards = -np.log1p(-highest_chances(plan).clip(max=0.8))
    leaving[clocks.compartment[~is_contact]] = highest_chances(plan)[~is_contact].clip(1 / 24, 1)
    degrees = (start[:, -1] - start[:, 0])[clocks.arcs[is_contact]] / plan.topology.num_nodes
    attempts = degrees @ (hazards / leaving[clocks.compartment])[is_contact]
    return 1 + min(0.3 * float(attempts), 32)
    return float(np.clip(attempts / 3, 0.25, 8))


class EventWarps(GpuRoute):
    name = "event warps"
    streams = Stream.STEP_EVENTS
    can = Need.STEP_EVENTS | Need.DOSES | Need.OWN_PARAMETERS | Need.SIDE_BY_SIDE | ANY_RUN
    can |= Need.VARIANTS
    fills = ~Output.TOTAL_TIME

    @classmethod
    def serves(cls, plan: Lowered) -> bool:
        """If its numbers fit the kernel's 32 bits."""
        if not super().serves(plan):
            return False
        clocks, rows = plan.law.clocks, len(plan.law.arc_sets) * (plan.topology.num_nodes + 1)
        return (
            max(clocks.tag.max(), rows, 32 * longest_count(plan)) < 2**31 and clocks.switches < 32
        )

    @classmethod
    def shape(cls, plan: Lowered) -> Any:
        law = plan.law
        return law.arc_sets, law.leaky_nodes, words_of(law), len(law.model.origin), is_plain(plan)

    def __init__(self, engine: Any, plan: Lowered[StepEvents]) -> None:
        super().__init__(engine, plan)
        self.is_plain = is_plain(plan.each[0])
        self.shift = max(plan.nodes - 1, 31).bit_length()
        self.load = max(map(_guess_load, plan.each))  # It follows the batches.
        self.words_each = 1 if self.is_plain else 3  # Of a record.
        clocks = max(np.diff(each.law.clocks.start).max() for each in plan.each)
        self.room = records.CHUNK.value * int(clocks)
        self.moves_each = 4.0  # For each node, if they are logged.

    @functools.cached_property
    def placer(self) -> DevicePlacer:
        return DevicePlacer(self.engine, self.plan)

    @functools.cached_property
    def words(self) -> Tensor:
        return self.put(words_of(self.plan.law), torch.int32)

    @functools.cached_property
    def fixed(self) -> dict[str, Any]:
        """The kernel's arguments that are the same in all batches."""
        plan, device, states = self.plan, self.engine.device, self.placer.base
        base = words_of(plan.law)[states]
        base[plan.law.leaky_nodes] |= layout.LEAKY.value
        bits = np.packbits(np.pad(states > 0, (0, -len(states) % 32)), bitorder="little")
        clocked = np.bitwise_or.reduce([outline_of(each).clocked for each in plan.each])
        starters = np.flatnonzero(members(int(clocked), WORLD)[states])
        tables = tables_of(plan)._asdict() | data_of(plan)
        return {
            **{name: torch.tensor(table, device=device) for name, table in tables.items()},
            **self.network.tickets(tickets_of(plan.each[0])),
            "roots": self.put(stream.draw_root(plan.seed, list(_PURPOSES)).view(np.int64)),
            "base": self.put(np.append(base, bits.view(np.int32)), torch.int32),
            "starters": self.put(starters, torch.int32),
            "num_starters": len(starters),
            "num_lines": max(len(each.law.lines.at) for each in plan.each),
            "room": self.room,
            "n": plan.nodes,
            "shift": self.shift,
            "PLAIN": self.is_plain,
        }

    def _lanes(self, count: int) -> int:
        """Of a program: enough to fill its steps, and more once there are programs to spare."""
        lanes = program_size(count, min(max(_CELLS >> self.shift, 1), 16), 32)
        each = self.plan.replicates // len(self.plan.each)
        return max(min(lanes, 2**30 >> self.shift, 1 << (min(each, count) - 1).bit_length()), 1)

    def _pages(self, lanes: int) -> int:
        return int(self.load * lanes * self.plan.nodes) // _PAGE + _OPEN_PAGES

    def _cell_bytes(self) -> float:
        return 1 / 8 if self.is_plain else 28

    def bytes_per_word(self) -> int:
        lanes = self._lanes(self.plan.replicates)
        program = self._pages(lanes) * (_PAGE * (8 * self.words_each + 4) + 4 * _TABLE_WIDTH)
        each = (program + 8 * records.LIST_WORDS.value * self.room) / lanes
        each += 40 * self.moves_each * self.plan.timed * self.plan.nodes
        each += self._cell_bytes() * (1 << self.shift)
        return int(WORD * (each + 32 * self.placer.entries + DeviceOutputs.bytes_each(self.plan)))

    def words_in_cache(self, size: int) -> int:
        """About half of the pages are in use. A card needs a few programs for each core."""
        hot = (self._cell_bytes() + 4 * self.words_each * self.load) * self.plan.nodes
        return max(int(size / hot), 1024 * self._lanes(1)) // WORD

    def _programs(self, first: int, count: int, lanes: int) -> tuple[Any, Any, Any]:
        """Their rows, each replicate's place among their lanes, and the rows of `Batch.given`."""
        programs: list[Any] = []
        values: list[Any] = []
        for variant, row, own in self.plan.stretches(first, count):
            offset = np.arange(0, len(own), lanes)
            program = layout.Program(
                replicate=own.start + offset,
                row=row + offset,
                lanes=np.minimum(len(own) - offset, lanes),
                variant=variant,
                given_row=offset if self.plan.parameters else len(values),
            )
            programs.append(np.column_stack(np.broadcast_arrays(*program)))
            values.append(values_of(self.plan.each[variant], own))
        table = np.concatenate(programs)
        places = np.flatnonzero(np.arange(lanes) < layout.Program(*table.T).lanes[:, None])
        # Lanes with no replicate read their values too.
        return table, places, np.pad(np.concatenate(values), ((0, lanes), (0, 0)))

    def _workspace(self, programs: int, lanes: int, pages: int) -> dict[str, Tensor]:
        """The kernel fills it."""
        cells, plan = programs * lanes << self.shift, self.plan
        followed = 0 if self.is_plain else cells
        has_cycle = any(each.law.model.revisited for each in plan.each)
        sizes = {
            "records": (programs * pages * _PAGE * self.words_each, torch.int64),
            "dues": (programs * pages * _PAGE, torch.int32),
            "page_table": (programs * (pages + 1) * _TABLE_WIDTH, torch.int32),
            "lists": (programs * self.room * records.LIST_WORDS.value, torch.int64),
            "keys": (programs * lanes * layout.KEYS.value, torch.int64),
            "rates": (programs * lanes * 2 * self.fixed["num_lines"], torch.float32),
            "words": (followed or cells // 32, torch.int32),
            "since": (followed, torch.int32),
            "marks": (followed * bool(plan.process.campaigns), torch.int32),
            "ranks": (followed, torch.int64),
            "visited": (followed * has_cycle, torch.int64),
        }
        device = self.engine.device
        return {
            k: torch.empty(size, dtype=kind, device=device) for k, (size, kind) in sizes.items()
        }

    def _try(self, first: int, count: int, started: Started) -> Outcome | None:
        """None if there was too little room. Then there is more for the next try."""
        plan, lanes = self.plan, self._lanes(count)
        if (pages := self._pages(lanes)) >= _MOST_PAGES:
            raise MemoryError
        programs, places, values = self._programs(first, count, lanes)
        log_room = int(self.moves_each * lanes * plan.nodes) * plan.timed
        outputs = DeviceOutputs(self, self.placer.base, places, len(programs), lanes, log_room)
        outputs.set_offsets(network_offsets(plan, first, count))
        status = self.full((len(programs), layout.STATUS.value), 0)
        arguments = self.fixed | self._workspace(len(programs), lanes, pages)
        arguments |= {
            "programs": self.put(programs),
            "values": self.put(values, torch.float64),
            "placed_nodes": started.nodes,
            "placed_words": self.words[started.states.long()].contiguous(),
            "queues": started.queue,
            "dosed": started.queue.new_empty(started.queue.shape[:2]),
            "status": status,
            "lane_shift": lanes.bit_length() - 1,
            "pages": pages,
            "columns": values.shape[1],
            "value_stride": values.shape[1] * bool(plan.parameters),
            "num_placed": started.nodes.shape[1],
            "queue_entries": started.queue.shape[1],
            "budget": _BUDGET,
        }
        launch = functools.partial(
            self.launch, run_events, (len(programs),), maxnreg=REGISTERS, **arguments
        )
        launch(BEGINS=True, **outputs.arguments())
        while True:
            launch(BEGINS=False, **outputs.arguments())
            now, going, fullest, logged = on_host(status[:, layout.NOW.value :][:, :4]).T
            if fullest.max() > pages or logged.max() > log_room:
                self.load *= max(3, 2 * fullest.max() / pages) if fullest.max() > pages else 1
                self.moves_each *= 4 if logged.max() > log_room else 1
                return None
            if not going.any():
                break
            outputs.make_room(int(now[going != 0].min()))
        # A later batch may have larger outbreaks, so the room shrinks only so far and so fast.
        self.load = min(
            max(2 * _PAGE * fullest.max() / (lanes * plan.nodes), self.load / 2, 1 / 16), self.load
        )
        return outputs.outcome(first, started, logged, self.shift)

    def run(self, first: int, count: int) -> Outcome:
        started = self.placer.start(first, count)
        while (outcome := self._try(first, count, started)) is None:
            pass
        return outcome
