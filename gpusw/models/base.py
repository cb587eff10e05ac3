"""What every model is to the rest of the package: a table, and a record of its parameters."""

from dataclasses import replace
from typing import Any, ClassVar

from gpusw._support import checks
from gpusw.errors import GpuswError
from gpusw.network.core import Network
from gpusw.process.features import MOST_SWITCHES, most_triggers
from gpusw.process.intensities import Switch, described, leaves, parameters_in, placed, resolved
from gpusw.process.table import INFECTIOUS, Move, Table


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
        if not self._table().varies_by & {"per_node", "per_edge"}:
            return self
        varying = {name: placed(value, net) for name, value in self._given().items()}
        return replace(self, **varying)  # type: ignore[type-var]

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
        switches = [each for each in leaves(move.intensity) if isinstance(each, Switch)]
        if len(switches) and (count := most_triggers(table, move)) > MOST_SWITCHES:
            raise GpuswError(
                f"{str(move)!r} depends on switches at {count} different levels; use at most "
                f"{MOST_SWITCHES}"
            )
        for name, _ in (level for each in switches for level in (each.on, each.off) if level):
            if name not in (*table.compartments, INFECTIOUS):
                cause = checks.unknown("compartment", name, table.compartments)
                raise GpuswError(f"the switch of {str(move)!r} counts an {cause}")
    return table
