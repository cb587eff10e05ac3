"""From the times of a batch's cases to its figures and curves.

The tables are those of draws.py. A row may be a node, or only the k-th case of each replicate.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
import triton
import triton.language as tl
from torch import Tensor
from triton import cdiv

from gpusw._support import memory
from gpusw.engines import plan as plans
from gpusw.engines.flows import from_flows
from gpusw.engines.gpu.routes.passage.draws import BLOCK, NEVER, in_block, row_of, widened
from gpusw.engines.gpu.shared.route import GpuRoute
from gpusw.engines.gpu.shared.waits import round_down
from gpusw.engines.gpu.shared.warps import INFINITY, any_true, kernel, threads
from gpusw.engines.outcome import Outcome, outcome_of
from gpusw.engines.plan import FLOWS, Detail, Output
from gpusw.engines.tensor.times import on_host, peaks

_INFECT = tl.constexpr(plans.INFECT)
_ONSET = tl.constexpr(plans.ONSET)
_RECOVER = tl.constexpr(plans.RECOVER)
_KINDS = tl.constexpr(3)  # The flows up to recovery.
_ROWS = tl.constexpr(64)  # Of a program, which takes 32 places.
_DENSE = 8  # A peak is read from counts by step, unless there are more steps than this for a row.


class Cases(NamedTuple):
    infected: Tensor
    periods: Tensor
    latents: Tensor  # Empty if a new case is infectious at once.


@triton.jit
def _events(
    infected: tl.tensor, periods: tl.tensor, latents: tl.tensor, at: tl.tensor, latency: tl.tensor
) -> tuple[tl.tensor, tl.tensor, tl.tensor]:
    """Infection, onset and recovery. All are infinite for the spared."""
    infection = widened(tl.load(infected + at))
    case = infection < INFINITY
    onset = infection
    if latency != 0:
        onset += widened(tl.load(latents + at, case, 0))
    return infection, onset, onset + widened(tl.load(periods + at, case, 0))


@kernel
def read_ends(
    infected: tl.tensor,
    periods: tl.tensor,
    latents: tl.tensor,
    sizes: tl.tensor,
    ends: tl.tensor,
    limit: tl.float32,
    rows: tl.int32,
    latency: tl.int32,
) -> None:
    """The cases within the limit, and the last event. `ends` holds float32 as its bits."""
    place = 32 * tl.program_id(2) + threads()
    size = tl.zeros((32,), tl.int32)
    end = tl.zeros((32,), tl.float32)
    row = tl.program_id(0) * _ROWS
    stop = tl.minimum(row + _ROWS, rows)
    while row < stop:
        at = row_of(in_block(place.to(tl.int64), rows), row)
        infection, onset, recovery = _events(infected, periods, latents, at, latency)
        size += (infection <= limit).to(tl.int32)
        last = tl.where(recovery < INFINITY, recovery, onset)
        end = tl.maximum(end, tl.where(infection < INFINITY, last, 0))
        row += 1
    place += tl.program_id(1) * BLOCK
    tl.atomic_add(sizes + place, size, size > 0, sem="relaxed")
    tl.atomic_max(ends + place, end.to(tl.int32, bitcast=True), end > 0, sem="relaxed")


@triton.jit
def _note(
    flows: tl.tensor,
    apart: tl.tensor,
    points: tl.tensor,
    intervals: tl.tensor,
    density: tl.tensor,
    time: tl.tensor,
    happens: tl.tensor,
) -> None:
    """Count an event in the first interval that does not end before it."""
    if points is None:
        happens &= time <= intervals.to(tl.float32)
        row = time.to(tl.int32) - 1
    else:
        end = tl.load(points + intervals)
        happens &= time <= end
        # Most grids are even.
        row = tl.minimum(tl.where(happens, time * density, 0).to(tl.int32), intervals - 1)
        missed = (time <= tl.load(points + row)) | (time > tl.load(points + row + 1))
        if any_true(happens & missed):
            row = tl.zeros((32,), tl.int32)
            left = intervals
            while left > 1:
                half = left >> 1
                row += tl.where(tl.load(points + (row + half)) < time, half, 0)
                left -= half
    tl.atomic_add(flows + row * apart, 1, happens, sem="relaxed")


@kernel
def read_flows(
    infected: tl.tensor,
    periods: tl.tensor,
    latents: tl.tensor,
    points: tl.tensor,
    flows: tl.tensor,
    density: tl.float32,
    rows: tl.int32,
    intervals: tl.int32,
    places: tl.int32,
    latency: tl.int32,
) -> None:
    """`flows` is [interval, flow, place]; with 256 places, all blocks share them.

    With no `points`, the intervals are steps. `density` is their mean number in a unit of time.
    """
    place = 32 * tl.program_id(2) + threads()
    flows += (tl.program_id(1) * BLOCK + place) % places
    apart = _KINDS * places
    row = tl.program_id(0) * _ROWS
    stop = tl.minimum(row + _ROWS, rows)
    while row < stop:
        at = row_of(in_block(place.to(tl.int64), rows), row)
        infection, onset, recovery = _events(infected, periods, latents, at, latency)
        _note(flows + _INFECT * places, apart, points, intervals, density, infection, infection > 0)
        if latency != 0:
            _note(flows + _ONSET * places, apart, points, intervals, density, onset, infection > 0)
        _note(
            flows + _RECOVER * places, apart, points, intervals, density, recovery, infection >= 0
        )
        row += 1


class Timeline:
    def __init__(self, route: GpuRoute, cases: Cases, lane: Tensor) -> None:
        """`lane` has each replicate's."""
        self.route = route
        self.plan = route.plan
        self.cases = cases
        self.lane = lane
        self.blocks, self.rows, _ = cases.infected.shape
        self.latency = cases.latents.numel() > 0
        self.limit = float(round_down(min(self.plan.limit, 1e38)))
        sizes, ends = both = route.full((2, self.blocks * BLOCK.value), 0)
        self._launch(read_ends, sizes=sizes, ends=ends, limit=self.limit)
        self.size, end = on_host(both[:, lane])
        self.end = end.view(np.float32).astype(np.float64)

    def _launch(self, reader: object, **arguments: object) -> None:
        self.route.launch(
            reader,
            grid=(cdiv(self.rows, _ROWS.value), self.blocks, BLOCK.value // 32),
            infected=self.cases.infected,
            periods=self.cases.periods,
            latents=self.cases.latents,
            rows=self.rows,
            latency=self.latency,
            **arguments,
        )

    def _by_replicate(self, table: Tensor) -> Tensor:
        """float32 [replicate, row]"""
        table = table[self.lane >> 8, :, self.lane & 255]
        if table.dtype == torch.int16:
            return torch.where(table < NEVER.value, table, torch.inf).float()
        return table

    def _course(self) -> list[Tensor]:
        """When each case is infected, turns infectious if that is later, and recovers."""
        times = [self._by_replicate(self.cases.infected)]
        for table in (self.cases.latents, self.cases.periods)[not self.latency :]:
            times.append(times[-1] + self._by_replicate(table))
        return times

    def _sorted_peaks(self) -> tuple[Tensor, Tensor]:
        *_, onset, recovery = self._course()
        peak, time = peaks(onset, recovery, self.limit)
        return peak.clamp(min=1), time * (peak > 1)

    def _by_compartment(self) -> dict[str, Any]:
        """What `from_flows` needs for the tallies."""
        course = self._course()
        flows = [plans.INFECT, *[plans.ONSET] * self.latency, plans.RECOVER]
        found = dict(
            zip(flows, (on_host((times <= self.limit).sum(1)) for times in course), strict=True)
        )
        exposed = on_host(peaks(course[0], course[1], self.limit)[0]) if self.latency else 0
        return {"moved": found, "most_exposed": exposed}

    def _counted_peaks(self, flows: Tensor) -> tuple[Tensor, Tensor]:
        rise = flows[:, plans.ONSET if self.latency else plans.INFECT] - flows[:, plans.RECOVER]
        rise = torch.cat((rise.new_zeros((1, rise.shape[1])), rise))
        height, step = rise.cumsum(0, dtype=torch.int32).max(0)
        return height + self.plan.starts.sources.size, step

    def _flows(self, points: np.ndarray, apart: bool) -> Tensor:
        """[interval, flow, replicate] if they are kept `apart`; or else in any columns."""
        places = BLOCK.value * (self.blocks if apart else 1)
        if len(points) * _KINDS.value * places >= 2**31:  # Offsets have 32 bits.
            raise MemoryError
        flows = self.route.full((len(points) - 1, _KINDS.value, places), 0)
        if len(flows):
            self._launch(
                read_flows,
                points=self.route.put(round_down(points), torch.float32)
                if self.plan.grid
                else None,
                flows=flows,
                density=min(len(flows) / float(points[-1]), 1e30),
                intervals=len(flows),
                places=places,
            )
        return flows[:, :, self.lane] if apart else flows

    def _times(self) -> np.ndarray:
        times = self._by_replicate(self.cases.infected)
        times = torch.where(times <= self.limit, times, -1)
        return on_host(times if self.plan.grid else times.int())

    def outcome(self, first: int, protected: Any = None) -> Outcome:
        """`protected` are each replicate's vaccinees that have turned immune."""
        plan = self.plan
        found = {"final_size": self.size, "finished": self.end <= plan.limit}
        if plan.risk:  # Rows are nodes on the routes that offer it.
            found["risk"] = on_host((self._by_replicate(self.cases.infected) <= self.limit).sum(0))
        if plan.detail == Detail.SIZE:
            return outcome_of(plan, first, **found)
        duration = np.minimum(self.end, plan.limit)
        points = plan.points(duration.max())
        curves = plan.detail == Detail.CURVES
        if curves:
            memory.require(4 * FLOWS * len(points) * len(duration), "these curves", "record less")
        counted = not plan.grid and (curves or len(points) <= _DENSE * self.rows)
        flows = self._flows(points, apart=curves or counted)
        others = (0, FLOWS - _KINDS.value)
        total_time = None
        if Output.TOTAL_TIME in plan.outputs:
            steps = torch.arange(1, len(points), device=flows.device)
            total_time = on_host((flows[:, plans.INFECT] * steps[:, None]).sum(0))
        peak, peak_time = self._counted_peaks(flows) if counted else self._sorted_peaks()
        found |= self._by_compartment() if Output.TALLIES in plan.outputs else {}
        return from_flows(
            plan,
            first,
            protected=protected,
            duration=duration,
            peak=on_host(peak),
            peak_time=on_host(peak_time),
            total_time=total_time,
            total_flows=np.pad(on_host(flows.sum(2)), ((0, 0), others))[:, None],
            flows=np.pad(on_host(flows), ((0, 0), others, (0, 0))) if curves else None,
            infection_time=self._times() if plan.timed else None,
            **found,
        )
