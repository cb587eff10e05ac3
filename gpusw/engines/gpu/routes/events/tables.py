"""The laws of a plan's variants, as the tables of layout.py."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support.quantiles import HALF
from gpusw.engines.events.law import OWN, WORLD, StepEvents, scalings_of
from gpusw.engines.events.outline import by_clock, least_chances, outline_of, scaling_ranges
from gpusw.engines.gpu.routes.events import layout
from gpusw.engines.gpu.routes.events.layout import Campaign, Clock, Compartment, Line, Setting, Way
from gpusw.engines.plan import Detail, Lowered, Output
from gpusw.engines.table.doses import last_step
from gpusw.engines.table.laws import Floats, Integers, members
from gpusw.engines.table.variates import Distributions

_LONG_STAY = (
    128  # Steps. A plain law draws all attempts of a stay at once, so its stays are shorter.
)
_MOST = 2**31 - 1


class Pool:
    """Arrays one after another. Equal ones are kept once."""

    def __init__(self, kind: Any) -> None:
        self.kind = kind
        self.places: dict[bytes, int] = {}
        self.size = 0

    def add(self, values: Any) -> int:
        """Returns its place."""
        array = np.ascontiguousarray(values, self.kind)
        if (key := array.tobytes()) not in self.places:
            self.places[key], self.size = self.size, self.size + array.size
        return self.places[key]

    def add_rows(self, columns: Any) -> int:
        return self.add(np.column_stack(np.broadcast_arrays(*columns)))

    @property
    def values(self) -> NDArray[Any]:
        return np.frombuffer(b"".join(self.places), self.kind)


class Tables(NamedTuple):
    settings: Integers
    numbers: NDArray[np.int32]
    doubles: Floats
    quantiles: Integers


def highest_chances(plan: Lowered[StepEvents]) -> Floats:
    """By clock, for any node, replicate and step; but with no weights and no infectiousness."""
    lines = plan.law.lines
    highest = lines.prospect[lines.at].max(1) * lines.age_prospect[lines.age_at] * lines.most_taken
    return by_clock(plan.law.clocks, scaling_ranges(plan)[1][lines.column] * highest, np.add)


def is_plain(plan: Lowered[StepEvents]) -> bool:
    """Whether the kernel's plain form serves it."""
    law, clocks, stays = plan.law, plan.law.clocks, plan.law.stays
    if outline_of(plan).follows_cells or law.thins or law.has_rivals or plan.timed:
        return False
    is_own = clocks.arcs == OWN
    longest = stays.times.mean.max(initial=0) * scaling_ranges(plan)[1][stays.column].max(initial=0)
    gives = law.lines.factors[law.lines.gives_at].max()
    return bool(
        not (law.model.revisited or law.traits.gives or clocks.switches)
        and clocks.is_uniform.all()
        and (law.lines.rows == 1).all()
        and not members(stays.timed, WORLD)[clocks.compartment[is_own]].any()
        and (least_chances(plan)[is_own] > 1 / _LONG_STAY).all()
        and longest < _LONG_STAY
        and (highest_chances(plan)[~is_own] * gives < 0.9999).all()
    )


def words_of(law: StepEvents) -> NDArray[np.int32]:
    """By state."""
    table = law.model
    is_case = members(table.cases, table.compartments)[table.shown]
    is_twin = np.arange(table.states) >= table.compartments
    return (table.shown | is_twin * layout.LEAKY.value | is_case * layout.WAS_CASE.value).astype(
        np.int32
    )


def values_of(plan: Lowered[StepEvents], replicates: range) -> Floats:
    """The rows of `Batch.given`: one for each replicate, or one for all."""
    scalings, leaks = scalings_of(plan, plan.law, replicates.start, len(replicates))
    more: list[Any] = [1.0, 1.0, leaks]
    if own := plan.parameters:
        rows = own.rows(replicates.start, len(replicates))
        more[:2] = (1.0 if each is None else each[rows] for each in (own.reporting, own.efficacies))
    return np.column_stack([scalings, *(np.broadcast_to(each, len(scalings)) for each in more)])


class _Packer:
    def __init__(self) -> None:
        self.numbers, self.doubles, self.quantiles = (
            Pool(np.int32),
            Pool(np.float64),
            Pool(np.float32),
        )

    def _distribution(self, given: Distributions, number: int, nodes: int) -> Way:
        own = slice(given.at[number], given.at[number] + (nodes if given.stride[number] else 1))
        cells = given.tables.reshape(-1, 4 * HALF)
        used, place = np.unique(given.table[own], return_inverse=True)
        tables = np.array([self.quantiles.add(cells[each]) // (4 * HALF) for each in used])
        return Way(
            self.numbers.add(tables[place]), self.doubles.add(given.mean[own]), given.stride[number]
        )

    def _ways(self, plan: Lowered[StepEvents]) -> int:
        stays, traits, nodes = plan.law.stays, plan.law.traits, plan.nodes
        # Threads with no way read the first, so it must be a real distribution.
        spare = Way(self.numbers.add([self.quantiles.add(np.zeros(4 * HALF)) // (4 * HALF)]), 0, 0)
        ways = [
            self._distribution(traits.draws, which, nodes) if is_drawn else spare
            for which, is_drawn in enumerate((traits.gives, traits.takes))
        ]
        shares = self.doubles.add(stays.shares)
        ways += [
            self._distribution(stays.times, way, nodes)._replace(
                target=plan.law.model.shown[target],
                column=stays.column[way],
                share_column=stays.columns + stays.column[way],
                share_at=shares + stays.share_at[way],
                share_stride=stays.share_stride[way],
            )
            for way, target in enumerate(stays.target)
        ]
        return self.numbers.add(ways)

    def _lines(self, law: StepEvents) -> int:
        lines, add = law.lines, self.doubles.add
        factors = add(lines.factors)
        return self.numbers.add_rows(
            Line(
                target=lines.target,
                column=lines.column,
                rows=lines.rows,
                chance_at=add(lines.chance) + lines.phases * lines.at,
                prospect_at=add(lines.prospect) + lines.phases * lines.at,
                age_rows=lines.age_rows,
                by_age_at=add(lines.by_age) + lines.age_at,
                age_prospect_at=add(lines.age_prospect) + lines.age_at,
                gives_at=factors + lines.gives_at,
                gives_stride=lines.gives_stride,
                takes_at=factors + lines.takes_at,
                takes_stride=lines.takes_stride,
                most_taken_at=add(lines.most_taken) + np.arange(len(lines.at)),
                infects=lines.infects,
            )
        )

    def _clocks(self, plan: Lowered[StepEvents]) -> int:
        law, clocks = plan.law, plan.law.clocks
        pieces = self.numbers.add_rows((clocks.piece_first, clocks.piece_last))
        weighted = sum(arcs.weights is not None for arcs in law.arc_sets)
        changed = {
            "arcs": np.where(clocks.arcs == OWN, OWN, clocks.arcs * (plan.topology.num_nodes + 1)),
            "target": law.lines.target[clocks.first_line],
            "infects": law.lines.infects[clocks.first_line],
            "is_weighted": (clocks.arcs != OWN) & (clocks.arcs < weighted),
            "piece_at": pieces + 2 * clocks.piece_at,
            "age_piece_at": pieces + 2 * clocks.age_piece_at,
        }
        return self.numbers.add_rows(map((clocks._asdict() | changed).get, Clock._fields))

    def _campaigns(self, plan: Lowered[StepEvents]) -> int:
        rows, start = [], 0
        has_own = plan.parameters is not None and plan.parameters.efficacies is not None
        column = values_of(plan, range(plan.first, plan.first + 1)).shape[1] - 2
        for rollout, queue in zip(plan.process.campaigns, plan.starts.queues, strict=True):
            doses = np.minimum(rollout.doses, _MOST)
            campaign = Campaign(
                delay=min(rollout.delay, _MOST),
                lag=min(rollout.lag, _MOST),
                leaky=rollout.leaky,
                repeats=queue.may_repeat,
                last=min(last_step(rollout), _MOST),
                steps=len(doses),
                totals_at=self.numbers.add([0, *doses.cumsum().clip(max=_MOST), doses[-1]]),
                efficacy_at=self.doubles.add(rollout.efficacy),
                efficacy_stride=np.size(rollout.efficacy) > 1,
                efficacy_column=column if has_own and rollout.has_vaccine else -1,
                queue_start=start,
                length=queue.size,
            )
            rows.append(campaign)
            start += queue.size
        return self.numbers.add(rows)

    def setting(self, plan: Lowered[StepEvents]) -> Setting:
        law, clocks, stays, outline = plan.law, plan.law.clocks, plan.law.stays, outline_of(plan)
        size, is_own = law.model.compartments, clocks.arcs == OWN
        own, contacts = (
            np.bincount(clocks.compartment[each], minlength=64) for each in (is_own, ~is_own)
        )

        def padded(values: Any) -> Integers:
            return np.pad(values[:size] * members(stays.timed, size), (0, 64 - size))

        compartments = Compartment(
            flags=members(law.model.cases, 64) * layout.WAS_CASE.value
            | members(outline.clocked, 64) * layout.HAS_CLOCKS.value,
            first_clock=clocks.start[:64],
            first_contact=clocks.start[:64] + own,
            stop_clock=clocks.start[1:],
            first_way=2 + padded(stays.start),
            stop_way=2 + padded(stays.start[1:]),
            stay_tag=padded(np.resize(law.stay_tags, size)),
            is_branching=padded(members(stays.branching, size)),
            with_rest=padded(members(stays.with_rest, size)),
        )
        masks, levels = np.ascontiguousarray(law.triggers.reshape(-1, 2).T)
        is_observed = bool(plan.parameters and plan.parameters.observations)
        # Only within its piece does an own clock tell when its node stops infecting.
        restarts = is_own & (clocks.piece_rows + clocks.age_piece_rows > 2)
        return Setting(
            cases=law.model.cases,
            infectious=law.model.infectious,
            live=law.model.live,
            clocked=outline.clocked,
            sure=outline.sure,
            moving=outline.moving,
            last_change=outline.last_change,
            stops_early=law.model.settles and (plan.detail == Detail.SIZE or is_observed),
            max_steps=law.max_steps,
            thins=law.thins,
            voids=law.voids or restarts.any(),
            ranks=law.has_rivals or Output.INFECTORS in plan.outputs,
            has_cycle=law.model.revisited > 0,
            has_stays=stays.timed > 0,
            has_leaks=plan.process.leak is not None or any(c.leaky for c in plan.process.campaigns),
            draws_gives=law.traits.gives,
            draws_takes=law.traits.takes,
            phases=law.lines.phases,
            clocks=len(clocks.tag),
            most_own=own.max(),
            most_contacts=contacts.max(),
            most_lines=(clocks.stop_line - clocks.first_line).max(),
            switches=clocks.switches,
            campaigns=len(plan.process.campaigns),
            compartments_at=self.numbers.add_rows(compartments),
            clocks_at=self._clocks(plan),
            lines_at=self._lines(law),
            ways_at=self._ways(plan),
            triggers_at=self.numbers.add_rows((masks, masks >> 32, levels.clip(max=_MOST))),
            campaigns_at=self._campaigns(plan),
            leak_at=self.doubles.add(law.lines.factors) + law.lines.leak_at,
            leak_stride=law.lines.leak_stride,
        )


def tables_of(plan: Lowered[StepEvents]) -> Tables:
    packer = _Packer()
    settings = np.array([packer.setting(each) for each in plan.each], np.int64)
    quantiles = packer.quantiles.values.view(np.int64)
    return Tables(settings, packer.numbers.values, packer.doubles.values, quantiles)
