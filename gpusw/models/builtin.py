"""The built-in models: their checked parameters, and the moves that those stand for."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from gpusw import rng
from gpusw._support import checks
from gpusw.errors import GpuswError, option, worded
from gpusw.models.base import Model
from gpusw.models.intensity_checks import Role, checked_intensity, require_countable
from gpusw.process.durations import Duration, Fixed
from gpusw.process.intensities import Factor, Stay, resolved
from gpusw.process.table import EXPOSED, INFECTIOUS, RECOVERED, SUSCEPTIBLE, Intensity, Move, Table

_A_DURATION = worded("sir.fixed(2) or sir.exponential(2)", "fixed:2 or exponential:2")


def _chance(name: str, value: Any) -> Any:
    return checked_intensity(name, value, Role.of(name == "infect", continuous=False))


def _rate(name: str, value: Any) -> Any:
    return checked_intensity(name, value, Role.of(name == "beta", continuous=True))


def _steps(name: str, value: Any) -> int | Stay:
    return value if isinstance(value, Stay) else checks.integer(name, value, 1, 10**6)


def _stay(chance: Any, steps: int | Stay | None) -> Intensity:
    if steps is None:
        return chance
    return Fixed(steps) if isinstance(steps, int) else steps


class _Unsaid(float):
    """A default that a period may take the place of."""


_UNSAID_RATE = _Unsaid(1)


def _settle_recovery(model: Any) -> None:
    """Of a model in continuous time."""
    if model.gamma is _UNSAID_RATE:
        vars(model)["gamma"] = None
    if model.period is None:
        vars(model)["gamma"] = _rate("gamma", 1.0 if model.gamma is None else model.gamma)
        require_countable("gamma", model.gamma, zero="no recovery")
    elif model.gamma is not None:
        raise GpuswError("give gamma or period, not both")


def _infection(intensity: Intensity, target: str = INFECTIOUS) -> Move:
    return Move(SUSCEPTIBLE, target, intensity, contact=INFECTIOUS)


def _require_durations(kind: Any, **given: Any) -> None:
    for name, value in given.items():
        if not isinstance(value, kind | None):
            raise GpuswError(f"{name} must be like {_A_DURATION}, got {value}")


def _course(infection: Intensity, latent: Stay | None, recovery: Intensity) -> tuple[Move, ...]:
    last = Move(INFECTIOUS, RECOVERED, recovery)
    if latent is None:
        return _infection(infection), last
    return _infection(infection, EXPOSED), Move(EXPOSED, INFECTIOUS, latent), last


@dataclass(frozen=True, repr=False)
class Stepped(Model):
    """Base of the discrete-time models. Chances are per step, and are rounded to 2**-32."""

    infect: float | Factor

    def __post_init__(self) -> None:
        for name in vars(self).keys() & {"infect", "wane"}:
            vars(self)[name] = _chance(name, vars(self)[name])


@dataclass(frozen=True, repr=False)
class _Recovering(Stepped):
    recover: float | Factor | None = None
    period: int | Stay | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.period is None:
            recover = 1.0 if self.recover is None else self.recover
            vars(self)["recover"] = _chance("recover", recover)
        elif self.recover is not None:
            raise GpuswError("give recover or period, not both")
        else:
            vars(self)["period"] = _steps("period", self.period)

    def _recovery(self, target: str = RECOVERED) -> Move:
        return Move(INFECTIOUS, target, _stay(self.recover, self.period))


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
    `period` instead, a node is infectious for exactly that many steps, or for a duration such as
    ``sir.gamma(5, 4)``, rounded to whole steps.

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
    """As `SIR`, but a new case is exposed, and turns infectious with `onset` in each later step.

    With `latent` instead, it is exposed for that many steps, or for that duration.
    """

    onset: float | Factor | None = dataclasses.field(default=None, kw_only=True)
    latent: int | Stay | None = dataclasses.field(default=None, kw_only=True)

    def _moves(self) -> tuple[Move, ...]:
        return (
            _infection(self.infect, EXPOSED),
            Move(EXPOSED, INFECTIOUS, _stay(self.onset, self.latent)),
            self._recovery(),
        )

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.onset is None) == (self.latent is None):
            raise GpuswError(
                f"SEIR needs {option('onset')}, a chance in each step, or {option('latent')}, a "
                "time; give one of them"
            )
        if self.latent is not None:
            vars(self)["latent"] = _steps("latent", self.latent)
            return
        vars(self)["onset"] = _chance("onset", self.onset)
        if isinstance(onset := resolved(self.onset), float) and rng.threshold(onset) == 0:
            raise GpuswError(
                f"onset={onset:g} would leave nodes exposed for ever; use at least 2.4e-10"
            )


@checks.keyword_fields
@dataclass(frozen=True, repr=False)
class SIRS(_Recovering):
    """As `SIR`, but immunity is lost with `wane` in each step after recovery. Needs `max_steps`."""

    wane: float | Factor = dataclasses.field(kw_only=True)

    def _moves(self) -> tuple[Move, ...]:
        return _infection(self.infect), self._recovery(), Move(RECOVERED, SUSCEPTIBLE, self.wane)


@checks.keyword_fields
@dataclass(frozen=True, repr=False)
class ContinuousSIR(Model):
    """SIR with no time step. `beta` and `gamma` are rates per unit of time.

    Each edge of an infectious node transmits at rate `beta`. Recovery comes at rate `gamma`, 1 by
    default, or after a `period` such as ``sir.gamma(mean=5, shape=4)``. A new case first waits for
    its `latent` period, if there is one. `gamma` may be 0, for no recovery. A duration as
    `beta` is the wait until an edge transmits.

    >>> ContinuousSIR(beta=0.55)
    ContinuousSIR(beta=0.55, gamma=1.0)
    """

    beta: float | Factor | Duration
    gamma: float | Factor | None = None
    period: Stay | None = dataclasses.field(default=None, kw_only=True)
    latent: Stay | None = dataclasses.field(default=None, kw_only=True)

    _continuous = True

    def __post_init__(self) -> None:
        vars(self)["beta"] = _rate("beta", self.beta)
        _require_durations(Stay, period=self.period, latent=self.latent)
        _settle_recovery(self)

    def _moves(self) -> tuple[Move, ...]:
        return _course(self.beta, self.latent, self.period or self.gamma or 0.0)


@checks.keyword_fields
@dataclass(frozen=True, repr=False)
class ContinuousSIS(Model):
    """As `ContinuousSIR`, but recovery makes a node susceptible. Needs `max_time`.

    It runs event by event, on the CPU only.
    """

    beta: float | Factor | Duration
    gamma: float | Factor | None = _UNSAID_RATE
    period: Stay | None = dataclasses.field(default=None, kw_only=True)

    _continuous = True

    def _moves(self) -> tuple[Move, ...]:
        recovery = Move(INFECTIOUS, SUSCEPTIBLE, self.period or self.gamma or 0.0)
        return _infection(self.beta), recovery

    def __post_init__(self) -> None:
        vars(self)["beta"] = _rate("beta", self.beta)
        _require_durations(Stay, period=self.period)
        _settle_recovery(self)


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

    infect: float | Factor
    period: Duration | None = None
    latent: Duration | None = None

    _continuous = True

    def __post_init__(self) -> None:
        vars(self)["infect"] = _chance("infect", self.infect)
        if (kind := getattr(resolved(self.infect), "kind", "per_edge")) != "per_edge":
            raise GpuswError(f"infect cannot be {kind} on contacts; give a number, or per_edge")
        _require_durations(Duration, period=self.period, latent=self.latent)

    def _moves(self) -> tuple[Move, ...]:
        return _course(self.infect, self.latent, self.period or 0.0)

    def _table(self) -> Table:
        return dataclasses.replace(super()._table(), timed=True)
