"""The tensors in which the kernel records a batch, and the outcome that they give."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from gpusw.engines.events.law import StepEvents
from gpusw.engines.gpu.routes.events import layout, moves
from gpusw.engines.gpu.shared.placing import Started
from gpusw.engines.gpu.shared.route import GpuRoute
from gpusw.engines.outcome import Outcome, outcome_of, running_totals
from gpusw.engines.plan import Detail, Lowered, Output
from gpusw.engines.replicate_parameters import INCIDENCE, NO_OBSERVATIONS, Observations
from gpusw.engines.starts import Placed
from gpusw.engines.table.buffers import counts_by_group, groups_of
from gpusw.engines.table.history import history_of
from gpusw.engines.table.laws import Integers, members
from gpusw.engines.table.log import COLUMN_TYPES, Log
from gpusw.engines.tensor.times import on_host

_COUNTS = layout.COUNTS.value
_FIRST_POINTS = 512
_SHARED_COUNTERS = 2048  # Of a step's flows, over all their copies.
_NO_STOP = 2**31 - 1


def _observations(plan: Lowered) -> Observations:
    return (plan.parameters and plan.parameters.observations) or NO_OBSERVATIONS


def longest_count(plan: Lowered[StepEvents]) -> int:
    """That an observation can have. With reinfection, a node may be a new case in every step."""
    data = _observations(plan)
    again = plan.law.model.revisited and (data.series == INCIDENCE).any()
    steps = np.diff(data.times, prepend=-1).max(initial=1) if again else 1
    return 0 if data is NO_OBSERVATIONS else int(plan.nodes * (steps + 1))


def data_of(plan: Lowered[StepEvents]) -> dict[str, NDArray[Any]]:
    """The tables of `verdicts.Data`."""
    data = _observations(plan)
    steps = np.floor(data.times + 0.5).clip(max=_NO_STOP).repeat(len(data.series))
    return {
        "data_steps": np.append(steps, _NO_STOP).astype(np.int32),
        "data_masks": np.append(np.tile(data.series, len(data.times)), 0),
        "data_roots": np.append(np.sqrt(data.observed), data.tolerance),
        "square_roots": np.sqrt(np.arange(longest_count(plan) + 1)),
    }


def _tallied(plan: Lowered[StepEvents]) -> int:
    return plan.law.model.compartments * (
        1 + groups_of(plan)[0] * (Output.GROUP_TALLIES in plan.outputs)
    )


class DeviceOutputs:
    def __init__(
        self,
        route: GpuRoute,
        base: NDArray[np.int8],
        places: Integers,
        programs: int,
        lanes: int,
        log_room: int,
    ) -> None:
        """`places` has each replicate's, among the lanes of all programs."""
        self.route = route
        self.plan = plan = route.plan
        self.base = base
        self.places = places
        self.program, self.lane = map(route.put, np.divmod(places, lanes))
        self.size, self.tallied = plan.law.model.compartments, _tallied(plan)
        self.groups, group = groups_of(plan)
        self.group = route.put(group if plan.groups else [], torch.int32)
        self.by_group = counts_by_group(plan, base)
        self.is_case = members(plan.law.model.cases, self.size)
        self.shared_cases = self.by_group[:, self.is_case].sum(1)
        self.figures = route.put(self._first_figures(), torch.int32)[:, None].repeat(
            programs, 1, lanes
        )

        points = min(_FIRST_POINTS, plan.law.max_steps + 1) * (plan.detail >= Detail.SUMMARY)
        width = 1 + 2 * self.groups * self.size
        self.flows = route.full((points, min(programs, _SHARED_COUNTERS // width + 1), width), 0)
        self.changes = route.full(
            (points, len(places) * (plan.detail >= Detail.CURVES), self.size + 1), 0
        )
        self.risk = route.full((plan.nodes * plan.risk,), 0)
        self.log = self.program.new_empty((programs, log_room, 2))
        observed = len(_observations(plan).observed)
        self.shown = route.full((len(places), observed), 0)
        self.distance = route.full((len(places) * bool(observed), 1), 0, torch.float64)

    @staticmethod
    def bytes_each(plan: Lowered[StepEvents]) -> int:
        """For a replicate."""
        curves = 4 * _FIRST_POINTS * plan.law.model.compartments * (plan.detail >= Detail.CURVES)
        return 8 * (
            3 * _tallied(plan) + groups_of(plan)[0] + len(_observations(plan).observed) + curves
        )

    def _first_figures(self) -> Integers:
        counts = np.append(self.by_group.sum(0), self.by_group)[: self.tallied]
        progress = np.zeros(layout.PROGRESS.value * len(self.plan.process.campaigns), np.int64)
        figures = np.concatenate(
            ([0] * _COUNTS, counts, counts, 0 * counts, self.shared_cases, progress)
        )
        figures[[layout.SIZE.value, layout.NEW_CASES.value]] = self.shared_cases.sum()
        figures[[layout.END.value, layout.LAST.value]] = -1
        return figures

    def set_offsets(self, offsets: Integers) -> None:
        if offsets.any():
            self.figures[self.program, layout.OFFSET.value, self.lane] = self.route.put(
                offsets, torch.int32
            )

    def arguments(self) -> dict[str, Any]:
        plan, data = self.plan, _observations(self.plan)
        wanted = {
            moves.FLOWS.value: plan.detail >= Detail.SUMMARY,
            moves.TALLIES.value: plan.outputs & (Output.TALLIES | Output.GROUP_TALLIES),
            moves.RISK.value: plan.risk,
            moves.GROUPS.value: plan.groups,
            moves.INCIDENCE.value: Output.INCIDENCE in plan.outputs or len(data.observed),
            moves.CURVES.value: plan.detail >= Detail.CURVES,
            moves.LOG.value: plan.timed,
        }
        tensors = "figures", "group", "flows", "changes", "risk", "log", "shown", "distance"
        return {name: getattr(self, name) for name in tensors} | {
            "compartments": self.size,
            "tallied": self.tallied,
            "groups": self.groups,
            "num_figures": self.figures.shape[1],
            "places": len(data.observed),
            "series": max(len(data.series), 1),
            "wanted": sum(bit for bit, holds in wanted.items() if holds),
            "flow_copies": self.flows.shape[1],
            "rows": len(self.places),
            "log_room": self.log.shape[1],
            "stop": len(self.flows) or _NO_STOP,
        }

    def make_room(self, step: int) -> None:
        """For the curves to go on from this step."""
        if 0 < len(self.flows) <= step:
            points = len(self.plan.points(min(step + len(self.flows), self.plan.limit)))
            self.flows, self.changes = (
                torch.cat((table, table.new_zeros((points - len(table), *table.shape[1:]))))
                for table in (self.flows, self.changes)
            )

    def _read(self, first: int, count: int = 1) -> Any:
        """[replicate, figure]"""
        return on_host(self.figures[self.program, first : first + count, self.lane])

    def _curves(self, points: int) -> dict[str, Any]:
        count, flows = len(self.places), on_host(self.flows[:points].sum(1))
        exits, entries = np.moveaxis(flows[:, 1:].reshape(points, self.groups, 2, self.size), 2, 0)
        entries[0], exits[0] = entries[0] - exits[0] + count * self.by_group, 0
        flows[0, 0] += count * self.shared_cases.sum()
        found = {"changes": entries - exits, "entries": entries, "incidence": flows[:, 0]}
        if self.plan.detail >= Detail.CURVES:
            changes = on_host(self.changes[:points].permute(2, 1, 0))
            changes[:, :, 0] += np.append(self.by_group.sum(0), self.shared_cases.sum())[:, None]
            found |= {"curves": running_totals(changes[:-1]), "new_cases": changes[-1]}
        return found

    def _log(self, logged: Integers, shift: int) -> Log:
        """In the order of replicates and times."""
        lanes = self.figures.shape[2]
        is_used = (
            torch.arange(self.log.shape[1], device=self.log.device)
            < self.route.put(logged)[:, None]
        )
        cell, time, by, ends = on_host(self.log[is_used].view(torch.int32)).T
        row = np.searchsorted(
            self.places, np.arange(len(logged)).repeat(logged) * lanes + (cell >> shift)
        )
        columns = row, time, cell & (1 << shift) - 1, ends & 255, ends >> 8, by
        log = Log._make(map(np.asarray, columns, COLUMN_TYPES))
        return log.taken(np.argsort(row, kind="stable"))

    def outcome(self, first: int, started: Started, logged: Integers, shift: int) -> Outcome:
        """Only what the plan asks for comes back from the device."""
        plan, outputs = self.plan, self.plan.outputs
        size, peak, peak_time, end, last, is_frozen = self._read(0, layout.IS_FROZEN.value + 1).T
        found = {
            "final_size": size,
            "finished": (is_frozen > 0) | (end >= 0),
            "duration": np.where(end < 0, last, end),
            "peak": peak,
            "peak_time": peak_time,
        }
        if outputs & (Output.TALLIES | Output.GROUP_TALLIES):
            tallies = self._read(_COUNTS, 3 * self.tallied).reshape(len(size), 3, -1, self.size)
            found |= {"tallies": tallies[:, :, 0], "group_tallies": tallies[:, :, 1:]}
        if plan.groups:
            found["group_size"] = self._read(_COUNTS + 3 * self.tallied, self.groups)
        if campaigns := len(plan.process.campaigns):
            progress = self._read(
                _COUNTS + 3 * self.tallied + self.groups, campaigns * layout.PROGRESS.value
            )
            progress = progress.reshape(len(size), campaigns, -1)
            found |= {
                "queued": progress[..., layout.PLACE.value],
                "doses": progress[..., layout.COUNTED.value],
            }
        if plan.risk:
            found["risk"] = on_host(self.risk) + len(size) * self.is_case[self.base].astype(
                np.int64
            )
        if plan.detail >= Detail.SUMMARY:
            found |= self._curves(int(last.max()) + 1)
        if len(self.distance):
            found["more_rows"] = {"shown": on_host(self.shown), "distance": on_host(self.distance)}
        if plan.timed:
            placed = Placed(self.base, on_host(started.nodes), on_host(started.states))
            found |= history_of(plan, first, placed, self._log(logged, shift))
        return outcome_of(plan, first, **found)
