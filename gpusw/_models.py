"""The models. `gpusw.sir` is their public home."""

import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gpusw import _checks, _durations, rng
from gpusw._parameters import Duration, Varying, exponential
from gpusw.engines.protocol import CERTAIN, MAX_STEPS, VARIES, Clocks, Rules, Tables
from gpusw.errors import GpuswError
from gpusw.network import Network

_VARIES_BY = {"infect": ("per_edge", "schedule"), "recover": ("per_node",), "beta": ("per_edge",)}


def _parameter(name: str, value: Any, high: float, kind: str) -> float | Varying:
    if isinstance(value, Varying):
        return value._checked(name, _VARIES_BY.get(name, ("a number",)), high)
    if name in _VARIES_BY and np.ndim(value) > 0:
        ways = " or ".join(f"sir.{way}(...)" for way in _VARIES_BY[name])
        raise GpuswError(f"{name} must be one number, or say what it is with {ways}")
    return _checks.real(name, value, 0, high, kind)


class Model:
    """Base of all models."""

    _compartments: ClassVar[tuple[str, ...]]
    _endless: ClassVar[bool] = False  # Nodes can be infected again and again.

    def _given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def _describe(self) -> dict[str, Any]:
        given = self._given().items()
        plain = {k: v._describe() if isinstance(v, Varying | Duration) else v for k, v in given}
        return {"name": type(self).__name__, **plain}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v}' for k, v in self._given().items())})"


@dataclass(frozen=True, repr=False)
class Stepped(Model):
    """Base of the discrete-time models. Chances are per step, and are rounded to 2**-32."""

    infect: float | Varying

    def __post_init__(self) -> None:
        for name in vars(self).keys() & {"infect", "onset", "wane"}:
            vars(self)[name] = _parameter(name, vars(self)[name], 1, "a probability")

    def _rules(self, net: Network, max_steps: int | None) -> tuple[Rules, Tables]:
        if max_steps is not None:
            max_steps = _checks.integer("max_steps", max_steps, 0, MAX_STEPS)
        elif self._endless:
            name = type(self).__name__
            raise GpuswError(f"an {name} outbreak may never end; set max_steps, such as 1000")
        given, tables = self._given(), {}
        period = given.pop("period", 0)
        chances = {"recover": CERTAIN if period == 1 else VARIES if period else 0}
        for name, value in given.items():
            if not isinstance(value, Varying):
                chances[name] = rng.threshold(value)
                continue
            values = value._values if value._kind == "schedule" else value._on(net)
            table = np.rint(values * CERTAIN).astype(np.int64)
            if name == "recover" and not table.all():
                raise GpuswError("a node with recover=0 would never let the run end; use above 0")
            tables[{"per_edge": "edges", "per_node": "recover"}.get(value._kind, "schedule")] = (
                table
            )
            chances[name] = VARIES if table.any() else 0
        if "schedule" in tables and tables["schedule"][-1] == 0:
            chances["open_until"] = len(np.trim_zeros(tables["schedule"], "b"))
        rules = Rules(
            **chances,
            immunises="recovered" in self._compartments,
            max_steps=MAX_STEPS if max_steps is None else max_steps,
            period=period if period > 1 else 0,
        )
        return rules, Tables(**tables)


@dataclass(frozen=True, repr=False)
class _Recovering(Stepped):
    recover: float | Varying | None = None
    period: int | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.period is None:
            recover = 1.0 if self.recover is None else self.recover
            vars(self)["recover"] = _parameter("recover", recover, 1, "a probability")
        elif self.recover is not None:
            raise GpuswError("give recover or period, not both")
        else:
            vars(self)["period"] = _checks.integer("period", self.period, 1, 10**6)


@_checks.keyword_fields
@dataclass(frozen=True, repr=False)
class SI(Stepped):
    """Infectious nodes try each susceptible neighbour with `infect` in every step, for ever.

    >>> SI(infect=0.1)
    SI(infect=0.1)
    """

    _compartments = ("susceptible", "infectious")


@_checks.keyword_fields
@dataclass(frozen=True, repr=False)
class SIR(_Recovering):
    """After its tries in a step, an infectious node recovers for good with `recover`.

    The default, ``recover=1``, is the model of Watts and Strogatz, Nature 393, 440 (1998). With
    `period` instead, a node is infectious for exactly that many steps.

    >>> SIR(infect=0.3)
    SIR(infect=0.3, recover=1.0)
    """

    _compartments = ("susceptible", "infectious", "recovered")


@_checks.keyword_fields
@dataclass(frozen=True, repr=False)
class SIS(_Recovering):
    """As `SIR`, but a node that recovers is susceptible from the next step. Needs `max_steps`."""

    _compartments = ("susceptible", "infectious")
    _endless = True


@_checks.keyword_fields
@dataclass(frozen=True, repr=False)
class SEIR(_Recovering):
    """As `SIR`, but a new case is exposed, and turns infectious with `onset` in each later step."""

    onset: float = dataclasses.field(kw_only=True)

    _compartments = ("susceptible", "exposed", "infectious", "recovered")

    def __post_init__(self) -> None:
        super().__post_init__()
        if rng.threshold(self.onset) == 0:
            raise GpuswError(
                f"onset={self.onset:g} would leave nodes exposed for ever; use at least 2.4e-10"
            )


@_checks.keyword_fields
@dataclass(frozen=True, repr=False)
class SIRS(_Recovering):
    """As `SIR`, but immunity is lost with `wane` in each step after recovery. Needs `max_steps`."""

    wane: float = dataclasses.field(kw_only=True)

    _compartments = ("susceptible", "infectious", "recovered")
    _endless = True


@_checks.keyword_fields
@dataclass(frozen=True, repr=False)
class ContinuousSIR(Model):
    """SIR with no time step. `beta` and `gamma` are rates per unit of time.

    Each edge of an infectious node transmits at rate `beta`. Recovery comes at rate `gamma`, 1 by
    default, or after a `period` such as ``sir.gamma(mean=5, shape=4)``. A new case first waits for
    its `latent` period, if there is one.

    >>> ContinuousSIR(beta=0.55)
    ContinuousSIR(beta=0.55, gamma=1.0)
    """

    beta: float | Varying
    gamma: float | None = None
    period: Duration | None = dataclasses.field(default=None, kw_only=True)
    latent: Duration | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        vars(self)["beta"] = _parameter("beta", self.beta, 1e12, "a rate")
        for name, value in (("period", self.period), ("latent", self.latent)):
            if not isinstance(value, Duration | None):
                raise GpuswError(
                    f"{name} must be like sir.fixed(2) or sir.exponential(2), got {value}"
                )
        if self.period is None:
            gamma = 1.0 if self.gamma is None else self.gamma
            vars(self)["gamma"] = _checks.real("gamma", gamma, 1e-12, 1e12, "a rate")
        elif self.gamma is not None:
            raise GpuswError("give gamma or period, not both")

    @property
    def _compartments(self) -> tuple[str, ...]:  # type: ignore[override]
        return (SEIR if self.latent else SIR)._compartments

    @property
    def _period(self) -> Duration:
        return self.period or exponential(1 / (self.gamma or 1))

    def _clocks(self, net: Network) -> Clocks:
        rates = self.beta._on(net) if isinstance(self.beta, Varying) else self.beta
        with np.errstate(divide="ignore", over="ignore"):
            mean_delay = np.full((net.num_edges, 2), np.divide(1, rates), np.float32)
        latent = None if self.latent is None else self.latent._table
        return Clocks(_durations.exponential(1), self._period._table, latent, mean_delay)


@_checks.keyword_fields
@dataclass(frozen=True, repr=False)
class ContinuousSIS(Model):
    """As `ContinuousSIR`, but recovery makes a node susceptible. Needs `max_time`.

    It runs event by event, on the CPU only.
    """

    beta: float
    gamma: float = 1.0

    _compartments = ("susceptible", "infectious")
    _endless = True

    def __post_init__(self) -> None:
        vars(self)["beta"] = _checks.real("beta", self.beta, 0, 1e12, "a rate")
        vars(self)["gamma"] = _checks.real("gamma", self.gamma, 1e-12, 1e12, "a rate")
