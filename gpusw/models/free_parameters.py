"""A model's parameters by name, for those who set, calibrate or fit them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from gpusw._support import checks
from gpusw._support.checks import show
from gpusw.errors import GpuswError
from gpusw.models.base import Model, resolved_table, table_of, written_table
from gpusw.models.custom import read_move, with_intensities
from gpusw.process.durations import Duration
from gpusw.process.factors import highest
from gpusw.process.intensities import (
    EFFICACY,
    Branch,
    ByLayer,
    Stay,
    in_layer,
    layers_of,
    parameters_in,
    resolved,
    scaled,
    with_parameter,
    with_parts,
)
from gpusw.process.table import EXPOSED, INFECTIOUS, RECOVERED, SUSCEPTIBLE, Move, Table

FACTOR, SHARE, MEAN = "factor", "share", "mean"
_LEAVES = {"infect": SUSCEPTIBLE, "beta": SUSCEPTIBLE, "onset": EXPOSED, "latent": EXPOSED}
_LEAVES |= {"recover": INFECTIOUS, "gamma": INFECTIOUS, "period": INFECTIOUS, "wane": RECOVERED}
_MOST = 1e12


class Place(NamedTuple):
    """A move's intensity, or that in one layer; or a branch's share."""

    field: str  # Of a built-in model; or the move's text.
    move: Move
    layer: str | None
    is_share: bool = False

    def value_in(self, intensity: Any) -> Any:
        intensity = resolved(intensity)
        if isinstance(intensity, Branch):
            return intensity.share if self.is_share else intensity.duration
        return intensity if self.layer is None else in_layer(intensity, self.layer)


class FreeParameter(NamedTuple):
    """One number, to which the intensities in its places are in proportion."""

    name: str
    places: tuple[Place, ...]  # A vaccine's efficacy has none.
    high: float
    is_factor: bool = False  # It multiplies what the model has.
    is_named: bool = False  # It is from `sir.parameter`.

    @property
    def is_duration(self) -> bool:
        return any(isinstance(p.value_in(p.move.intensity), Stay) for p in self.places)

    @property
    def by_contact(self) -> bool:
        return any(place.move.contact for place in self.places)

    @property
    def origins(self) -> set[str]:
        """Of its spontaneous transitions."""
        return {place.move.origin for place in self.places if not place.move.contact}

    def power(self, move: Move, is_share: bool = False) -> int:
        """How often it multiplies a move of the table, or one of its layers; or else its share."""
        layer = move.layer and move.layer.name
        own = (p for p in self.places if p.is_share == is_share and p.layer in (None, layer))
        return sum(str(place.move) == str(move) for place in own)

    def identity(self) -> tuple[Any, ...]:
        """The same for all spellings of its name."""
        if self.is_named:
            return (self.name,)
        return *(
            (place.field, place.layer, place.is_share) for place in self.places
        ), self.is_factor


VACCINE_EFFICACY = FreeParameter(name=EFFICACY, places=(), high=1.0)


def _moves_by_name(model: Model) -> dict[str, Move]:
    """With their named parameters."""
    table = written_table(model)
    if table.custom:
        return {str(move): move for move in table.moves}
    leaving = {move.origin: move for move in table.moves}
    return {k: leaving[_LEAVES[k]] for k, value in vars(model).items() if value is not None}


def _layers(intensity: Any) -> Mapping[str, Any]:
    return next((each.intensities for each in layers_of(intensity)), {})


def _set(intensity: Any, free: FreeParameter, place: Place, value: float) -> Any:
    if free.is_factor:
        return scaled(intensity, value)
    if free.is_named:
        return with_parameter(intensity, free.name, value)
    if isinstance(intensity, Branch) and place.is_share:
        return replace(intensity, share=value)
    if isinstance(intensity, Branch):
        return replace(intensity, duration=_set(intensity.duration, free, place, value))
    if place.layer is not None and isinstance(intensity, ByLayer):
        inner = _set(intensity.intensities[place.layer], free, place._replace(layer=None), value)
        return ByLayer(intensity.intensities | {place.layer: inner})
    if place.layer is not None:
        first = layers_of(intensity)[0]
        return with_parts(intensity, lambda p: _set(p, free, place, value) if p is first else p)
    if isinstance(intensity, Duration):
        return replace(intensity, mean=checks.real(free.name, value, 1 / _MOST, _MOST, "a time"))
    return value


def _intensities(model: Model, values: Mapping[FreeParameter, float]) -> dict[str, Any]:
    """Those that the values change, by field."""
    changed: dict[str, Any] = {}
    moves = _moves_by_name(model)
    for free in sorted(values, key=lambda free: free.is_factor):
        for place in free.places:
            given = changed.get(place.field, moves[place.field].intensity)
            changed[place.field] = _set(given, free, place, values[free])
    return changed


def with_values(model: Any, values: Mapping[FreeParameter, float]) -> Any:
    """The model with these values, checked. A factor multiplies what it has."""
    if not (changed := _intensities(model, values)):
        return model
    return (
        with_intensities(model, changed)
        if written_table(model).custom
        else replace(model, **changed)
    )


def unit_table(model: Model, free_parameters: tuple[FreeParameter, ...]) -> Table:
    """With each of them at 1, whatever chances that makes. Their values then are its multiples."""
    changed = _intensities(model, dict.fromkeys(free_parameters, 1.0))
    moves = _moves_by_name(model)
    by_text = {str(moves[field]): intensity for field, intensity in changed.items()}
    table = written_table(model)
    own = (replace(move, intensity=by_text.get(str(move), move.intensity)) for move in table.moves)
    return resolved_table(replace(table, moves=tuple(own)))


def _with_high(model: Model, free: FreeParameter) -> FreeParameter:
    table, changed, high = written_table(model), _intensities(model, {free: 1.0}), _MOST
    for place in free.places:
        peak = highest(place.value_in(changed[place.field]))
        if free.is_factor and not peak:
            raise GpuswError(
                f"{place.field} is 0 throughout, so a factor changes nothing; raise it"
            )
        top = 1 if place.is_share or table.takes_chance(place.move) else _MOST
        own = (top / peak) ** (1 / free.places.count(place)) if peak else _MOST
        high = own if len(free.places) == 1 else min(high, own)
    return free._replace(high=high)


def _places_of(name: str, moves: dict[str, Move]) -> Iterator[Place]:
    for field, move in moves.items():
        for parameter, layer in parameters_in(move.intensity):
            if parameter.name == name:
                yield Place(field, move, layer, is_share=isinstance(move.intensity, Branch))


def _require_one_number(name: str, field: str, intensity: Any) -> None:
    if isinstance(intensity, float | Duration):
        return
    others = [repr(parameter.name) for parameter, _ in parameters_in(intensity)][:1]
    others += [
        f"one layer, as in '{field}:{min(layers)}'" for layers in [_layers(intensity)] if layers
    ]
    raise GpuswError(
        f"{show(name)} is not one number; vary {''.join(f'{each}, or ' for each in others)}"
        f"'{field}:{FACTOR}', which multiplies it"
    )


def _of_branch(name: str, place: Place, part: str) -> FreeParameter:
    if part not in (SHARE, MEAN, FACTOR):
        raise GpuswError(
            f"{show(place.field)} is a branch; vary '{place.field}:{SHARE}' or "
            f"'{place.field}:{MEAN}'"
        )
    place = place._replace(is_share=part == SHARE)
    value = place.value_in(place.move.intensity)
    if place.is_share and (parameters_in(place.move.intensity) or not isinstance(value, float)):
        raise GpuswError(
            f"{show(name)} is not one number; vary another branch's share, or a sir.parameter in it"
        )
    if part == MEAN:
        _require_one_number(name, place.field, value)
    return FreeParameter(name, (place,), high=0, is_factor=part == FACTOR)


def parameter_named(model: Model, name: Any) -> FreeParameter:
    """From a name of `sir.parameter`, "efficacy", "infect", "S + I -> E", "infect:LAYER",
    "infect:factor", or for a branch "I -> H:share" and "I -> H:mean"."""
    table, moves = table_of(model), _moves_by_name(model)
    if name == EFFICACY:
        return VACCINE_EFFICACY
    if places := tuple(_places_of(name, moves)):
        return _with_high(model, FreeParameter(name, places, high=0, is_named=True))
    field, colon, part = (each.strip() for each in str(name).partition(":"))
    if table.custom and "->" in field:
        field = str(read_move(field))
    if field not in moves:
        raise checks.unknown(
            "parameter", field if colon else name, dict.fromkeys([*table.parameters, *moves])
        )
    intensity, layer = moves[field].intensity, None
    if isinstance(intensity, Branch):
        return _with_high(model, _of_branch(name, Place(field, moves[field], None), part))
    if part in _layers(intensity):
        intensity, layer = _layers(intensity)[part], part
    elif colon:
        checks.choice(f"part of {field}:", part, [FACTOR, *_layers(intensity)])
    is_factor = bool(colon) and layer is None
    if not is_factor:
        _require_one_number(name, field, intensity)
    place = Place(field, moves[field], layer)
    return _with_high(model, FreeParameter(name, (place,), high=0, is_factor=is_factor))


def parameters_named(model: Model, names: list[Any]) -> tuple[FreeParameter, ...]:
    found = tuple(parameter_named(model, name) for name in names)
    if len({free.identity() for free in found}) < len(found):
        raise GpuswError(f"{show(names)} name one parameter twice; keep one")
    return found


def infection_parameter(model: Model, or_factor: bool = False) -> FreeParameter:
    """That of the model's one way to be infected, or the one that all its ways share.

    If it has none, it may be a factor on all of them.
    """
    table = table_of(model)
    contacts = {k: move for k, move in _moves_by_name(model).items() if move.contact}
    if or_factor:
        contacts = {k: move for k, move in contacts.items() if table.is_infection(move)} or contacts
    named = [{p.name for p in getattr(m.intensity, "parameters", ())} for m in contacts.values()]
    if len(shared := set.intersection(*named)) == 1:
        return parameter_named(model, *shared)
    (first, move), *others = contacts.items()
    if or_factor and (others or not isinstance(move.intensity, float | Duration)):
        places = tuple(Place(field, move, None) for field, move in contacts.items())
        name = f"{'infections' if others else first}:{FACTOR}"
        return _with_high(model, FreeParameter(name, places, high=0, is_factor=True))
    if others:
        raise GpuswError(f"the model has {len(contacts)} contact moves; name the one to vary")
    return parameter_named(model, first)


def values_of(model: Model, numbers: Mapping[Any, Any]) -> dict[FreeParameter, Any]:
    """From values by name."""
    return dict(zip(parameters_named(model, list(numbers)), numbers.values(), strict=True))
