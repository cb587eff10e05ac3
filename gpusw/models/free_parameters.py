"""A model's parameters by name, for those who calibrate or fit them."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import checks
from gpusw._support.checks import show
from gpusw.engines.lowering.states import Numbered
from gpusw.engines.replicate_parameters import Observations, ReplicateParameters
from gpusw.errors import GpuswError
from gpusw.models.base import Model, table_of
from gpusw.models.custom import read_move, with_intensity
from gpusw.process.durations import Duration
from gpusw.process.intensities import ByLayer, Switch, Varying
from gpusw.process.table import EXPOSED, INFECTIOUS, RECOVERED, SUSCEPTIBLE, Move, Table

FACTOR = "factor"
_LEAVES = {"infect": SUSCEPTIBLE, "beta": SUSCEPTIBLE, "onset": EXPOSED, "latent": EXPOSED}
_LEAVES |= {"recover": INFECTIOUS, "gamma": INFECTIOUS, "period": INFECTIOUS, "wane": RECOVERED}
_MOST = 1e12


class FreeParameter(NamedTuple):
    """One number in a model. A move's intensity, or that in one layer, is in proportion to it."""

    name: str
    field: str  # Of a built-in model; or the move's text.
    move: Move
    layer: str | None
    is_factor: bool
    high: float

    @property
    def is_duration(self) -> bool:
        return isinstance(self.move.intensity, Duration)


def highest(intensity: Any) -> float:
    if isinstance(intensity, ByLayer):
        return max(map(highest, intensity.intensities.values()))
    if isinstance(intensity, Switch):
        return max(intensity.first, intensity.second)
    if isinstance(intensity, Varying):
        return float(intensity.values.max(initial=0))
    return intensity.mean if isinstance(intensity, Duration) else intensity


def _scaled(intensity: Any, factor: float) -> Any:
    if isinstance(intensity, ByLayer):
        return ByLayer(
            {name: _scaled(each, factor) for name, each in intensity.intensities.items()}
        )
    if isinstance(intensity, Switch):
        return replace(intensity, first=intensity.first * factor, second=intensity.second * factor)
    if isinstance(intensity, Varying):
        given = tuple(each._replace(values=each.values * factor) for each in intensity.given)
        return replace(intensity, values=intensity.values * factor, given=given)
    return (
        replace(intensity, mean=intensity.mean * factor)
        if isinstance(intensity, Duration)
        else intensity * factor
    )


def _moves_by_name(model: Model, table: Table) -> dict[str, Move]:
    if table.custom:
        return {str(move): move for move in table.moves}
    leaving = {move.origin: move for move in table.moves}
    return {k: leaving[_LEAVES[k]] for k, value in vars(model).items() if value is not None}


def parameter_named(model: Model, name: Any) -> FreeParameter:
    """From "infect", "S + I -> E", "infect:LAYER" or "infect:factor"."""
    table = table_of(model)
    moves = _moves_by_name(model, table)
    field, colon, part = (each.strip() for each in str(name).partition(":"))
    if table.custom and "->" in field:
        field = str(read_move(field))
    move = moves[checks.choice("parameter", field, moves)]
    intensity, layer = move.intensity, None
    if isinstance(intensity, ByLayer) and part in intensity.intensities:
        intensity, layer = intensity.intensities[part], part
    elif colon:
        checks.choice(f"part of {field}:", part, [FACTOR, *getattr(intensity, "intensities", ())])
    is_factor = bool(colon) and layer is None
    if isinstance(intensity, Duration) and not table.continuous:
        raise GpuswError(f"{field} is a whole number of steps; give the model a chance to vary")
    if not is_factor and not isinstance(intensity, float | Duration):
        layers = (
            f"one layer, as in '{field}:{min(intensity.intensities)}', or "
            if hasattr(intensity, "intensities")
            else ""
        )
        raise GpuswError(
            f"{show(name)} is not one number; vary {layers}'{field}:{FACTOR}', which multiplies it"
        )
    if is_factor and not highest(intensity):
        raise GpuswError(f"{field} is 0 throughout, so a factor changes nothing; raise it")
    is_chance = not table.continuous or (table.timed and move.contact)
    high = (1 if is_chance else _MOST) / (highest(intensity) if is_factor else 1)
    return FreeParameter(
        name=name, field=field, move=move, layer=layer, is_factor=is_factor, high=high
    )


def infection_parameter(model: Model) -> FreeParameter:
    """That of the model's one way to be infected."""
    table = table_of(model)
    names = [k for k, move in _moves_by_name(model, table).items() if move.contact]
    if len(names) > 1:
        raise GpuswError(f"the model has {len(names)} contact moves; name the one to vary")
    return parameter_named(model, names[0])


def with_values(model: Any, values: dict[FreeParameter, float]) -> Any:
    """The model with these values. A factor multiplies what it has."""
    for free, value in values.items():
        intensity: Any = _moves_by_name(model, table_of(model))[free.field].intensity
        if free.is_factor:
            intensity = _scaled(intensity, value)
        elif free.layer is not None:
            intensity = ByLayer(intensity.intensities | {free.layer: value})
        elif isinstance(intensity, Duration):
            intensity = replace(
                intensity, mean=checks.real(free.name, value, 1 / _MOST, _MOST, "a time")
            )
        else:
            intensity = value
        if table_of(model).custom:
            model = with_intensity(model, free.field, intensity)
        else:
            model = replace(model, **{free.field: intensity})
    return model


@dataclass(frozen=True)
class ReplicateValues:
    """Each replicate's values, as multiples of those that the model has."""

    free_parameters: tuple[FreeParameter, ...]
    first: int
    ratios: NDArray[np.float64]  # [replicates, free parameters]
    reporting: NDArray[np.float64]
    observations: Observations | None = None

    @property
    def names(self) -> list[str]:
        return [free.name for free in self.free_parameters]

    def parameters(self, numbered: Numbered, layers: list[str]) -> ReplicateParameters:
        """On layers, the table has each contact transition once for each, in their order."""
        layer_of, seen = {}, Counter[str]()
        for move in numbered.table.by_contact if layers else ():
            layer_of[id(move)] = layers[seen[str(move)]]
            seen[str(move)] += 1
        scalings = np.ones((len(self.ratios), len(numbered.lines)))
        for place, line in enumerate(numbered.lines):
            for free, ratios in zip(self.free_parameters, self.ratios.T, strict=True):
                in_layer = free.layer in (None, layer_of.get(id(line.move)))
                if in_layer and str(free.move) == str(line.move):
                    scalings[:, place] *= ratios
        return ReplicateParameters(
            first=self.first,
            scalings=scalings,
            reporting=self.reporting,
            observations=self.observations,
        )
