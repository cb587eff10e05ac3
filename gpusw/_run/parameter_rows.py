"""`parameters=`: a number for each name, or one for each replicate."""

import bisect
import functools
import hashlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpusw._support import arrays, checks
from gpusw._support.checks import plural, show
from gpusw.errors import GpuswError, marked, option
from gpusw.models.base import Model, table_of
from gpusw.models.free_parameters import (
    VACCINE_EFFICACY,
    FreeParameter,
    unit_table,
    values_of,
    with_values,
)
from gpusw.models.layers import in_layers
from gpusw.models.replicate_values import ReplicateValues
from gpusw.network.core import Network
from gpusw.process.clocks import Floats
from gpusw.process.factors import highest
from gpusw.process.intensities import Branch
from gpusw.results.recorded import PARAMETER, Arrays

Given = dict[Any, float | Floats]
_ROWS_IN_A_PLAN = 1 << 18  # A plan holds a number for each row and transition.


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)


def _numbers(name: Any, given: Any) -> float | Floats:
    what = f"parameter {show(name)}"
    if getattr(given, "ndim", None) == 0 or not np.iterable(given) or isinstance(given, str):
        return checks.real(what, given, 0, 1e12)
    if isinstance(given, Mapping | set | frozenset):
        raise GpuswError(f"{what} must be a number, or a list with one for each replicate")
    values = arrays.complete(what, given)
    if values.ndim != 1 or not len(values):
        raise GpuswError(
            f"{what} must be a number, or one for each replicate; got shape {list(values.shape)}"
        )
    if values.dtype.kind not in "iuf":
        for row in (row for row, value in enumerate(values.tolist()) if not _is_number(value)):
            checks.real(f"{what} in row {row}", values.tolist()[row], 0, 1e12)
    values = values.astype(np.float64)
    for row in np.flatnonzero(~((values >= 0) & (values <= 1e12))).tolist():
        values[row] = checks.real(f"{what} in row {row}", values[row], 0, 1e12)
    return values


def read_parameters(given: Any) -> Given:
    """From a dict, or from a frame with a column for each name."""
    if given is None:
        return {}
    if arrays.is_a(given, "pandas", "DataFrame") or arrays.is_a(given, "polars", "DataFrame"):
        given = {name: given[name] for name in given.columns}
    if not hasattr(given, "items"):
        raise GpuswError(
            f"parameters must be a dict like {{'beta': [0.1, 0.2]}}, got {show(given)}"
        )
    return {name: _numbers(name, values) for name, values in given.items()}


def count_rows(given: Given) -> int | None:
    return next((len(values) for values in given.values() if isinstance(values, np.ndarray)), None)


@dataclass(frozen=True, kw_only=True)
class ParameterRows:
    """Row i is for replicate ``first + i``."""

    model: Model  # It has the values that are the same in all rows.
    free_parameters: tuple[FreeParameter, ...]
    first: int
    values: Floats  # [replicates, free parameters]

    def of_rows(self, rows: range) -> "ParameterRows":
        return replace(
            self, first=self.first + rows.start, values=self.values[rows.start : rows.stop]
        )

    def row(self, row: int) -> dict[FreeParameter, float]:
        return dict(zip(self.free_parameters, self.values[row].tolist(), strict=True))

    def stretches(self, are_alike: bool) -> Iterator[range]:
        """Of rows for one plan each. If they `are_alike`, a plan takes only equal rows."""
        starts = list(range(0, len(self.values), _ROWS_IN_A_PLAN))
        if are_alike:
            starts = [0, *(np.flatnonzero(np.diff(self.values, axis=0).any(1)) + 1).tolist()]
        return map(range, starts, [*starts[1:], len(self.values)])

    def as_multiples(self) -> ReplicateValues:
        return ReplicateValues(
            table=unit_table(self.model, self.free_parameters),
            free_parameters=self.free_parameters,
            reference=np.ones(len(self.free_parameters)),
            first=self.first,
            values=self.values,
        )

    def _figures(self, net: Network) -> tuple[Floats, Floats]:
        """[figures, rows], of which each limit of a model bounds one; and by row, a bound on the
        sum of one compartment's own chances or shares."""
        table, columns = in_layers(unit_table(self.model, self.free_parameters), net), self.values.T
        products, sums = [*columns], np.zeros((len(table.compartments), len(self.values)))
        must_be_whole: dict[int, bool] = {}
        for move in table.moves:
            is_branch = isinstance(move.intensity, Branch)
            powers = [free.power(move, is_branch) for free in self.free_parameters]
            product = columns.repeat(powers, axis=0).prod(0) if any(powers) else 1.0
            products += [product] * (sum(powers) > 1)
            place, own = table.compartments.index(move.origin), move.intensity
            if isinstance(own, Branch) and own.is_rest:
                must_be_whole[place] = False
            elif isinstance(own, Branch):
                sums[place] += product * highest(own.share)
                must_be_whole.setdefault(place, True)
            elif not (move.contact or table.continuous or move.is_timed):
                sums[place] += product * highest(own)
        for place in filter(must_be_whole.get, must_be_whole):  # A sum below 1 is as wrong.
            sums[place] = 1 + np.abs(sums[place] - 1)
        values = np.array(products)
        return np.vstack((values, -values, -np.where(values > 0, values, np.inf))), sums.max(0)

    def _problem(self, row: int, require: Callable[[Model], Any]) -> str | None:
        values = self.row(row)
        try:
            checks.probability("efficacy", values.get(VACCINE_EFFICACY, 0))
            require(with_values(self.model, values))
        except GpuswError as error:
            return marked(error)
        return None

    def check(self, net: Network, require: Callable[[Model], Any]) -> None:
        """Refuse the first row that makes no sound model, or one that `require` refuses.

        Only the rows with the highest figures, or with sums that may be too high, need a model.
        """
        figures, sums = self._figures(net)
        problem = functools.cache(lambda row: self._problem(row, require))

        def has_problem(stop: int) -> bool:
            return any(map(problem, figures[:, :stop].argmax(1).tolist()))

        suspects = np.flatnonzero(sums > 1 + checks.slack(1)).tolist()
        if has_problem(count := len(self.values)):
            suspects.append(bisect.bisect_left(range(1, count), True, key=has_problem))
        for row in filter(problem, sorted(suspects)):
            raise GpuswError(f"row {row} of parameters, {spelt(self.row(row))}: {problem(row)}")


def spelt(values: Mapping[FreeParameter, float]) -> str:
    return ", ".join(f"{show(free.name)} = {value:g}" for free, value in values.items())


@dataclass(frozen=True)
class Settled:
    """What `parameters=` leaves of the model and the vaccine."""

    model: Model
    efficacy: float | None  # If it is given as one number.
    rows: ParameterRows | None
    numbers: dict[str, float]  # Those given so, and the model's other named parameters.

    def describe(self) -> dict[str, Any]:
        described: dict[str, Any] = dict(self.numbers)
        for name, column in self._columns().items():
            described[name] = {"sha256": hashlib.sha256(column.astype("<f8").tobytes()).hexdigest()}
        return {"parameters": described} if described else {}

    def _columns(self) -> Arrays:
        if self.rows is None:
            return {}
        names = [free.name for free in self.rows.free_parameters]
        return dict(zip(names, self.rows.values.T, strict=True))

    def fields(self, replicates: int) -> Arrays:
        columns = {name: np.broadcast_to(value, replicates) for name, value in self.numbers.items()}
        return {PARAMETER + name: column for name, column in (columns | self._columns()).items()}


def require_vaccine(free_parameters: tuple[FreeParameter, ...], has_vaccine: bool) -> None:
    if VACCINE_EFFICACY in free_parameters and not has_vaccine:
        raise GpuswError(
            "the parameter 'efficacy' is that of a vaccine; say who gets it, with "
            f"{option('immune')}, or give a campaign one"
        )


def settle_parameters(
    model: Model, given: Given, first: int, replicates: int, has_vaccine: bool
) -> Settled:
    found = values_of(model, given)
    require_vaccine(tuple(found), has_vaccine)
    numbers = {free: value for free, value in found.items() if isinstance(value, float)}
    columns = {free: values for free, values in found.items() if isinstance(values, np.ndarray)}
    for free, values in columns.items():
        if len(values) != (count := count_rows(given)):
            raise GpuswError(
                f"parameter {show(free.name)} has {plural(len(values), 'row')}, but "
                f"{show(next(iter(columns)).name)} has {count:,}; give each one for every "
                "replicate, or a single number"
            )
        if len(values) != replicates:
            raise GpuswError(
                f"parameter {show(free.name)} has {plural(len(values), 'row')}, but there are "
                f"{plural(replicates, 'replicate')}; give one for each or a single number, and "
                f"leave out {option('replicates')}"
            )
    rows = None
    if columns:
        # A number may be sound only together with the rows, so all are judged row by row.
        values = np.column_stack([np.broadcast_to(each, replicates) for each in found.values()])
        rows = ParameterRows(model=model, free_parameters=tuple(found), first=first, values=values)
        numbers = {}
    try:
        model = with_values(model, numbers)
        efficacy = numbers.get(VACCINE_EFFICACY)
        efficacy = efficacy and checks.probability("efficacy", efficacy)
    except GpuswError as error:
        raise GpuswError(f"with the parameters {spelt(numbers)}: {marked(error)}") from None
    named = table_of(model).parameters | {free.name: value for free, value in numbers.items()}
    left = {name: value for name, value in named.items() if name not in given or not rows}
    return Settled(model, efficacy, rows, left)
