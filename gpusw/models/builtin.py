"""The built-in models: their checked parameters, and the moves that those stand for."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from gpusw import rng
from gpusw._support import checks
from gpusw.errors import GpuswError, worded
from gpusw.models.base import Model, checked_intensity, require_countable
from gpusw.process.durations import Duration, Fixed
from gpusw.process.intensities import ByLayer, Switch, Varying, resolved
from gpusw.process.table import EXPOSED, INFECTIOUS, RECOVERED, SUSCEPTIBLE, Intensity, Move, Table

_A_DURATION = worded("sir.fixed(2) or sir.exponential(2)", "fixed:2 or exponential:2")
_VARIES_BY = {
    "infect": ("per_edge", "schedule"),
    "recover": ("per_node",),
    "beta": ("per_edge",),
    "gamma": ("per_node",),
}


def _parameter(name: str, value: Any, high: float, kind: str) -> Any:
    return checked_intensity(name, value, _VARIES_BY.get(name, ()), high, kind)


def _recovery_rate(value: Any) -> float | Varying | Switch:
    rate = _parameter("gamma", value, 1e12, "a rate")
    require_countable("gamma", rate, zero="no recovery")
    return rate


def _infection(intensity: Intensity, target: str = INFECTIOUS) -> Move:
    return Move(SUSCEPTIBLE, target, intensity, contact=INFECTIOUS)


def _require_durations(period: Any, latent: Any) -> None:
    for name, value in (("period", period), ("latent", latent)):
        if not isinstance(value, Duration | None):
            raise GpuswError(f"{name} must be like {_A_DURATION}, got {value}")


def _course(infection: Intensity, latent: Duration | None, recovery: Intensity) -> tuple[Move, ...]:
    last = Move(INFECTIOUS, RECOVERED, recovery)
    if latent is None:
        return _infection(infection), last
    return _infection(infection, EXPOSED), Move(EXPOSED, INFECTIOUS, latent), last


@dataclass(frozen=True, repr=False)
class Stepped(Model):
    """Base of the discrete-time models. Chances are per step, and are rounded to 2**-32."""

    infect: float | Varying | Switch | ByLayer

    def __post_init__(self) -> None:
        for name in vars(self).keys() & {"infect", "onset", "wane"}:
            vars(self)[name] = _parameter(name, vars(self)[name], 1, "a probability")


@dataclass(frozen=True, repr=False)
class _Recovering(Stepped):
    recover: float | Varying | Switch | None = None
    period: int | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.period is None:
            recover = 1.0 if self.recover is None else self.recover
            vars(self)["recover"] = _parameter("recover", recover, 1, "a probability")
        elif self.recover is not None:
            raise GpuswError("give recover or period, not both")
        else:
            vars(self)["period"] = checks.integer("period", self.period, 1, 10**6)

    def _recovery(self, target: str = RECOVERED) -> Move:
        intensity = Fixed(self.period or 1) if self.recover is None else self.recover
        return Move(INFECTIOUS, target, intensity)


@checks.keyword_fields
@dataclass(frozen=True, repr=False)
class SI(Stepped):
    """Infectious nodes try each susceptible neighbour with `infect` in every step, for ever.

    >>> SI(infect=0.1)
    SI(infect=0.1)
    """

    def _moves(self) -> tuple[Move, ...]:
        return (_infection(self.infect),)


@checks.keyword_fields
@dataclass(frozen=True, repr=False)
class SIR(_Recovering):
    """After its tries in a step, an infectious node recovers for good with `recover`.

    The default, ``recover=1``, is the model of Watts and Strogatz, Nature 393, 440 (1998). With
    `period` instead, a node is infectious for exactly that many steps.

    >>> SIR(infect=0.3)
    SIR(infect=0.3, recover=1.0)
    """

    def _moves(self) -> tuple[Move, ...]:
        return _infection(self.infect), self._recovery()


@checks.keyword_fields
@dataclass(frozen=True, repr=False)
class SIS(_Recovering):
    """As `SIR`, but a node that recovers is susceptible from the next step. Needs `max_steps`."""

    def _moves(self) -> tuple[Move, ...]:
        return _infection(self.infect), self._recovery(SUSCEPTIBLE)


@checks.keyword_fields
@dataclass(frozen=True, repr=False)
class SEIR(_Recovering):
    """As `SIR`, but a new case is exposed, and turns infectious with `onset` in each later step."""

    onset: float | Switch = dataclasses.field(kw_only=True)

    def _moves(self) -> tuple[Move, ...]:
        return (
            _infection(self.infect, EXPOSED),
            Move(EXPOSED, INFECTIOUS, self.onset),
            self._recovery(),
        )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(onset := resolved(self.onset), Switch) and rng.threshold(onset) == 0:
            raise GpuswError(
                f"onset={onset:g} would leave nodes exposed for ever; use at least 2.4e-10"
            )


@checks.keyword_fields
@dataclass(frozen=True, repr=False)
class SIRS(_Recovering):
    """As `SIR`, but immunity is lost with `wane` in each step after recovery. Needs `max_steps`."""

    wane: float | Switch = dataclasses.field(kw_only=True)

    def _moves(self) -> tuple[Move, ...]:
        return _infection(self.infect), self._recovery(), Move(RECOVERED, SUSCEPTIBLE, self.wane)


@checks.keyword_fields
@dataclass(frozen=True, repr=False)
class ContinuousSIR(Model):
    """SIR with no time step. `beta` and `gamma` are rates per unit of time.

    Each edge of an infectious node transmits at rate `beta`. Recovery comes at rate `gamma`, 1 by
    default, or after a `period` such as ``sir.gamma(mean=5, shape=4)``. A new case first waits for
    its `latent` period, if there is one. `beta` may be `per_edge`, and `gamma` may be `per_node`,
    or 0 for no recovery.

    >>> ContinuousSIR(beta=0.55)
    ContinuousSIR(beta=0.55, gamma=1.0)
    """

    beta: float | Varying | ByLayer
    gamma: float | Varying | None = None
    period: Duration | None = dataclasses.field(default=None, kw_only=True)
    latent: Duration | None = dataclasses.field(default=None, kw_only=True)

    _continuous = True

    def __post_init__(self) -> None:
        vars(self)["beta"] = _parameter("beta", self.beta, 1e12, "a rate")
        _require_durations(self.period, self.latent)
        if self.period is None:
            gamma = 1.0 if self.gamma is None else self.gamma
            vars(self)["gamma"] = _recovery_rate(gamma)
        elif self.gamma is not None:
            raise GpuswError("give gamma or period, not both")

    def _moves(self) -> tuple[Move, ...]:
        return _course(self.beta, self.latent, self.period or self.gamma or 0.0)


@checks.keyword_fields
@dataclass(frozen=True, repr=False)
class ContinuousSIS(Model):
    """As `ContinuousSIR`, but recovery makes a node susceptible. Needs `max_time`.

    It runs event by event, on the CPU only.
    """

    beta: float | Varying | ByLayer
    gamma: float | Varying = 1.0

    _continuous = True

    def _moves(self) -> tuple[Move, ...]:
        return _infection(self.beta), Move(INFECTIOUS, SUSCEPTIBLE, self.gamma)

    def __post_init__(self) -> None:
        vars(self)["beta"] = _parameter("beta", self.beta, 1e12, "a rate")
        vars(self)["gamma"] = _recovery_rate(self.gamma)


@checks.keyword_fields
@dataclass(frozen=True, repr=False)
class ContactSIR(Model):
    """SIR on `gpusw.Contacts`: each contact of an infectious node transmits with `infect`.

    A node infected at t acts at the contacts later than t + `latent`, up to and including
    t + `latent` + `period`. Both are durations in the unit of the contacts' times. Without
    `period`, nobody recovers. `infect` may be `per_edge`, for the edges of ``aggregate()``.

    >>> from gpusw import sir
    >>> ContactSIR(infect=0.01, period=sir.exponential(86400))
    ContactSIR(infect=0.01, period=exponential(86400.0))
    """

    infect: float | Varying
    period: Duration | None = None
    latent: Duration | None = None

    _continuous = True

    def __post_init__(self) -> None:
        if isinstance(infect := resolved(self.infect), Switch | ByLayer):
            raise GpuswError(f"infect cannot be {infect.kind} on contacts; give a number")
        vars(self)["infect"] = checked_intensity(
            "infect", self.infect, ("per_edge",), 1, "a probability"
        )
        _require_durations(self.period, self.latent)

    def _moves(self) -> tuple[Move, ...]:
        return _course(self.infect, self.latent, self.period or 0.0)

    def _table(self) -> Table:
        return dataclasses.replace(super()._table(), timed=True)
