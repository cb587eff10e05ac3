"""What every model is to the rest of the package: a table, and a record of its parameters."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from gpusw._support import checks
from gpusw.errors import GpuswError
from gpusw.network.core import Network
from gpusw.process.intensities import (
    ByLayer,
    Product,
    Switch,
    Varying,
    parameters_in,
    resolved,
)
from gpusw.process.table import INFECTIOUS, Move, Table

_ANY = 1e300  # As the highest value of a factor.


def checked_intensity(name: str, value: Any, ways: tuple[str, ...], high: float, kind: str) -> Any:
    """A chance, if `high` is 1, or a rate. `ways` are the kinds of `Varying` that it may be."""
    if isinstance(value, Product):
        varying = value.varying and checked_intensity(name, value.varying, ways, _ANY, "a factor")
        checked_intensity(
            name, resolved(product := replace(value, varying=varying)), ways, high, kind
        )
        return product
    if isinstance(value, ByLayer):
        if "per_edge" not in ways:
            raise GpuswError(f"{name} cannot be by_layer, as it belongs to no edge; give a number")
        inner = tuple(way for way in ways if way != "per_edge")
        intensities = value.intensities.items()
        return ByLayer(
            {k: checked_intensity(f"{name} in {k!r}", v, inner, high, kind) for k, v in intensities}
        )
    if isinstance(value, Switch):
        if 1 < high < _ANY:
            raise GpuswError(f"{name} cannot be a switch, which needs steps; give a number")
        first, second = (
            checks.real(name, each, 0, high, kind) for each in (value.first, value.second)
        )
        return replace(value, first=first, second=second)
    if isinstance(value, Varying):
        return value.checked(name, ways, high)
    if ways and np.iterable(value) and not isinstance(value, str):
        spelt = " or ".join(f"sir.{way}(...)" for way in ways)
        raise GpuswError(f"{name} must be one number, or say what it is with {spelt}")
    return checks.real(name, value, 0, high, kind)


def require_countable(name: str, rate: Any, zero: str) -> None:
    """The times of a smaller rate would not fit their tables."""
    rate = resolved(rate)
    rates = np.asarray(rate.values if isinstance(rate, Varying) else rate)
    if ((rates > 0) & (rates < 1e-12)).any():
        raise GpuswError(f"{name} must be 0, for {zero}, or from 1e-12 to 1e12")


def described(value: Any) -> Any:
    return value.describe() if hasattr(value, "describe") else value


class Model:
    """Base of all models."""

    _continuous: ClassVar[bool] = False

    def _moves(self) -> tuple[Move, ...]:
        raise NotImplementedError

    def _table(self) -> Table:
        return Table(name=type(self).__name__, moves=self._moves(), continuous=self._continuous)

    def _given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def _parameters(self) -> dict[str, Any]:
        return {name: described(value) for name, value in self._given().items()}

    def _on(self, net: Network) -> Any:
        varying = {k: v.on(net) for k, v in vars(self).items() if isinstance(v, Varying | Product)}
        return replace(self, **varying) if varying else self  # type: ignore[type-var]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v}' for k, v in self._given().items())})"


def describe_model(model: Model) -> dict[str, Any]:
    return {"name": type(model).__name__, **model._parameters()}


def fitted(model: Model, net: Network) -> Any:
    """The model with its values by node or edge in the network's order."""
    return model._on(net)


def resolved_table(table: Table) -> Table:
    """With the values of its named parameters multiplied in."""
    values: dict[str, float] = {}
    for move in table.moves:
        for (name, value), _ in parameters_in(move.intensity):
            if values.setdefault(name, value) != value:
                raise GpuswError(
                    f"the parameter {name!r} is both {values[name]:g} and {value:g}, but one name "
                    "is one value; make it once, or give the other another name"
                )
    if not values:
        return table
    moves = tuple(replace(move, intensity=resolved(move.intensity)) for move in table.moves)
    return replace(table, moves=moves, parameters=values)


def written_table(model: Model) -> Table:
    """Its intensities may have named parameters."""
    return model._table()


def table_of(model: Any) -> Table:
    if not isinstance(model, Model):
        raise GpuswError(f"model must be like sir.SIR(infect=0.3), got {checks.show(model)}")
    table = resolved_table(written_table(model))
    for move in table.moves:
        switches = [intensity for intensity in move.intensities if isinstance(intensity, Switch)]
        for name, _ in (level for each in switches for level in (each.on, each.off) if level):
            if name not in (*table.compartments, INFECTIOUS):
                cause = checks.unknown("compartment", name, table.compartments)
                raise GpuswError(f"the switch of {str(move)!r} counts an {cause}")
    return table
