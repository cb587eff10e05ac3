"""Check what a transition is given, and the own moves out of one compartment together."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpusw._support import checks
from gpusw.errors import GpuswError, worded
from gpusw.process.clocks import Floats
from gpusw.process.durations import Duration
from gpusw.process.factors import Factors, factors_of, highest
from gpusw.process.intensities import (
    Branch,
    ByLayer,
    GroupDurations,
    Product,
    Stay,
    Switch,
    Varying,
    in_layer,
    layers_of,
    leaves,
    resolved,
    with_parts,
)
from gpusw.process.table import Move

_ANY = 1e300  # As the highest value of a factor.
_MOST_STEPS = 10**7  # Of a schedule or a profile, which has a value for each.
_SUMS_AT_ONCE = 1 << 22
_WITH_RATES = worded("ContinuousCompartments", "the model continuous-compartments")


class Role(NamedTuple):
    """Where a chance or a rate stands."""

    by_contact: bool
    continuous: bool
    high: float
    noun: str

    @classmethod
    def of(cls, by_contact: bool, continuous: bool) -> "Role":
        return cls(
            by_contact, continuous, *(1e12, "a rate") if continuous else (1, "a probability")
        )


def _in_whole_steps(name: str, factor: Varying) -> Varying:
    if factor.times is None:
        return factor
    if (factor.times % 1).any() or factor.times[-1] > _MOST_STEPS:
        raise GpuswError(
            f"{name} is in steps, so its times must be whole numbers up to {_MOST_STEPS:,}; got "
            + checks.show(factor.times.tolist())
        )
    lengths = np.diff(factor.times, append=factor.times[-1] + 1).astype(np.int64)
    return Varying(factor.kind, factor.values.repeat(lengths))


def meets_in_network(intensity: Any) -> bool:
    """Whether values by node, edge or layer multiply, so that only a network shows the highest."""
    kinds = [getattr(each, "kind", "") for each in leaves(intensity)]
    by_item = sum(kind.startswith("per_") for kind in kinds)
    return by_item > 0 and by_item + ("by_layer" in kinds) > 1


def _require_product_within(name: str, product: Any, role: Role) -> None:
    if layers := layers_of(product):
        for layer in layers[0].intensities:
            _require_product_within(f"{name} in {layer!r}", in_layer(product, layer), role)
    elif isinstance(product, Product):
        checks.real(f"{name}, with all its factors,", highest(product), 0, role.high, role.noun)
    else:
        checked_intensity(name, product, role)


def checked_intensity(name: str, value: Any, role: Role) -> Any:
    """A chance or a rate, with any factors; or for a contact in continuous time, a duration."""
    if getattr(value, "kind", None) in ("by_layer", "per_edge") and not role.by_contact:
        raise GpuswError(
            f"{name} cannot be {value.kind}, as it belongs to no edge; give a number, or values by "
            "node"
        )
    if isinstance(value, Product) or (isinstance(value, ByLayer) and meets_in_network(value)):
        loose = role._replace(high=_ANY, noun="a factor")
        product = with_parts(value, lambda part: checked_intensity(name, part, loose))
        if len({frozenset(each.intensities) for each in layers_of(product)}) > 1:
            raise GpuswError(f"{name} multiplies by_layer factors of different layers; align them")
        if not meets_in_network(product):
            _require_product_within(name, resolved(product), role)
        return product
    if isinstance(value, ByLayer):
        if len(layers_of(value)) > 1:
            raise GpuswError(f"{name} has a by_layer inside a layer; give that layer its own value")
        layers = value.intensities.items()
        return ByLayer({k: checked_intensity(f"{name} in {k!r}", v, role) for k, v in layers})
    if isinstance(value, Switch):
        first, second = (
            checks.real(name, each, 0, role.high, role.noun) for each in (value.first, value.second)
        )
        return replace(value, first=first, second=second)
    if isinstance(value, Varying):
        return (value if role.continuous else _in_whole_steps(name, value)).checked(name, role.high)
    if isinstance(value, Duration) and role.by_contact and role.continuous:
        return value
    if isinstance(value, Stay | Branch):
        remedy = "give a number, with any profile" if role.by_contact else "give a number"
        raise GpuswError(
            f"{name} must be {role.noun}, and cannot be the duration {value}; {remedy}"
        )
    if np.iterable(value) and not isinstance(value, str):
        item = "per_edge" if role.by_contact else "per_node"
        raise GpuswError(
            f"{name} must be one number, or say what it is with sir.{item}(...) or "
            "sir.schedule(...)"
        )
    return checks.real(name, value, 0, role.high, role.noun)


def checked_branch(move: Move, branch: Branch) -> Branch:
    if branch.is_rest:
        return branch
    name = f"the share of {str(move)!r}"
    for part in leaves(branch.share):
        if isinstance(part, GroupDurations) or getattr(part, "kind", "product") not in (
            "product",
            "per_node",
        ):
            raise GpuswError(f"{name} cannot be {part}; give a number, a parameter or by_group")
    role = Role(by_contact=False, continuous=False, high=1, noun="a share")
    return replace(branch, share=checked_intensity(name, branch.share, role))


def require_countable(name: str, rate: Any, zero: str) -> None:
    """The times of a smaller rate would not fit their tables."""
    rate = resolved(rate)
    if isinstance(rate, float) or getattr(rate, "kind", None) == "per_node":
        rates = np.asarray(getattr(rate, "values", rate))
        if ((rates > 0) & (rates < 1e-12)).any():
            raise GpuswError(f"{name} must be 0, for {zero}, or from 1e-12 to 1e12")


def quoted(moves: Iterable[Move]) -> str:
    return " and ".join(repr(str(move)) for move in moves)


def _is_placed(intensity: Any) -> bool:
    return not any(isinstance(each, Varying) and each.given for each in leaves(intensity))


def _by_node(factors: list[Factors]) -> Floats:
    """[moves, nodes], or one column for all."""
    columns = [1.0 if each.by_node is None else each.by_node for each in factors]
    return np.stack(np.broadcast_arrays(*map(np.atleast_1d, columns)))


def _highest_sum(factors: list[Factors]) -> float:
    """Over all nodes, steps, ages and phases."""
    triggers = list(dict.fromkeys(each for own in factors for each in own.triggers))
    steps = np.unique(np.concatenate([each.by_time.starts for each in factors]))
    ages = np.unique(np.concatenate([each.by_age.starts for each in factors]))
    shared = [
        np.multiply.outer(
            np.outer(f.by_time.at(steps), f.by_age.at(ages)), f.number * f.by_phase(triggers)
        )
        for f in factors
    ]
    moments = np.unique(np.stack(shared).reshape(len(factors), -1), axis=1).T
    nodes = _by_node(factors)
    pieces = math.ceil(len(moments) * nodes.shape[1] / _SUMS_AT_ONCE)
    return max((part @ nodes).max(initial=0) for part in np.array_split(moments, pieces))


def _check_shares(moves: list[Move], branches: list[Branch], labels: Any) -> None:
    if len(branches) < len(moves):
        raise GpuswError(
            f"of the moves {quoted(moves)}, only some are branches; make all own moves out of "
            f"{moves[0].origin!r} branches, or none"
        )
    shares = [each.share for each in branches if not each.is_rest]
    if (rests := len(branches) - len(shares)) > 1:
        raise GpuswError(
            f"of the moves {quoted(moves)}, {rests} take the rest; give the others shares"
        )
    if not shares or not all(map(_is_placed, shares)):  # They are added once they are in order.
        return
    factors = list(map(factors_of, shares))
    totals = np.array([each.number for each in factors]) @ _by_node(factors)
    errors = totals - 1 if rests else np.abs(totals - 1)
    if errors.max() > checks.slack(1):
        node = errors.argmax()
        where = f" at node {checks.show(labels[node])}" if len(totals) > 1 and labels else ""
        remedy = "lower them to at most 1" if rests else "make that 1, or one of them 'rest'"
        raise GpuswError(
            f"the shares of {quoted(moves)} sum to {totals[node]:.6g}{where}; {remedy}"
        )


def check_own_moves(moves: list[Move], continuous: bool, labels: Any = None) -> None:
    """Those out of one compartment, resolved. `labels` are the network's, once there is one."""
    if branches := [move.intensity for move in moves if isinstance(move.intensity, Branch)]:
        _check_shares(moves, branches, labels)
    # Values that are not yet in a network's order are added once they are.
    moves = [move for move in moves if not move.is_timed and _is_placed(move.intensity)]
    if continuous or not moves:
        return
    if all(isinstance(move.intensity, float) for move in moves):
        total = sum(highest(move.intensity) for move in moves)
    else:
        total = _highest_sum([factors_of(move.intensity) for move in moves])
    if total > 1 + checks.slack(1):
        raise GpuswError(
            f"the chances of {quoted(moves)} sum to {total:.6g}, but a node takes at most one "
            f"in a step; lower them to 1 in all, or use {_WITH_RATES} for rates"
        )
