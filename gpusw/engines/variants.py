"""Join plans that differ only in their processes, so that a card can run them in one batch."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from gpusw.engines.plan import Plan
from gpusw.engines.starts import Starts

_MOST_VARIANTS = 1024
MOST_BYTES = 1 << 27  # Of the values that the variants of a plan hold.
_FILLS_A_CARD = 1 << 14  # Replicates. Such a plan gains nothing from company.
P = TypeVar("P", bound=Plan)


def _parts(value: Any) -> Sequence[Any] | None:
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    return value if isinstance(value, tuple | list) else None


def alike(a: Any, b: Any) -> bool:
    """Equality of plain data, with arrays at any depth."""
    if a is b or type(a) is not type(b):
        return a is b
    if isinstance(a, np.ndarray):
        return np.array_equal(a, b)
    if (one := _parts(a)) is None or (other := _parts(b)) is None:
        return bool(a == b)
    return len(one) == len(other) and all(map(alike, one, other))


def bytes_of(value: Any) -> int:
    """Of the arrays in plain data."""
    return (
        value.nbytes if isinstance(value, np.ndarray) else sum(map(bytes_of, _parts(value) or ()))
    )


def _setting(plan: Plan) -> tuple[Any, ...]:
    process = plan.process
    limits = process.stream, process.max_steps, process.grid, len(process.campaigns)
    return plan.seed, plan.outputs, plan.groups, plan.starts, process.table.compartments, limits


def _is_small(plan: Plan) -> bool:
    is_special = plan.timed or plan.parameters or plan.side_by_side or plan.process.contacts
    return plan.replicates < _FILLS_A_CARD and not is_special


def can_join(one: Plan, other: Plan) -> bool:
    if one.topology is not other.topology or not (_is_small(one) and _is_small(other)):
        return False
    return alike(_setting(one), _setting(other))


def joined(plans: Sequence[P], first: int) -> P:
    """Its replicates are numbered from `first` on. A single plan stays as it is."""
    if len(plans) == 1:
        return plans[0]
    stop = first + sum(plan.replicates for plan in plans)
    return replace(plans[0], variants=tuple(plans), first=first, stop=stop)


def cut(plan: Plan, rows: range, starts: Starts) -> Plan:
    """Some of its replicates, with other starts."""
    variants = [
        replace(plan.each[number], starts=starts, first=own.start, stop=own.stop)
        for number, _, own in plan.stretches(rows.start, len(rows))
    ]
    if not plan.variants:
        return variants[0]
    return replace(variants[0], variants=tuple(variants), first=rows.start, stop=rows.stop)


def in_company(plans: Iterable[Plan]) -> Iterator[list[Plan]]:
    """Runs of neighbours that can be joined."""
    company: list[Plan] = []
    size = 0
    for plan in plans:
        is_full = len(company) == _MOST_VARIANTS or size > MOST_BYTES
        if company and (is_full or not can_join(company[0], plan)):
            yield company
            company, size = [], 0
        size += bytes_of(company[-1].process.table.moves) if company else 0
        company.append(plan)
    if company:
        yield company
