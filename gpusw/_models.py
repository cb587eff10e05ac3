"""The discrete-time models. `gpusw.sir` is their public home."""

import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar

from gpusw import _checks, rng
from gpusw.engines.protocol import MAX_STEPS, Rules
from gpusw.errors import GpuswError


@dataclass(frozen=True)
class Model:
    """Base of the models. Every parameter is a probability per step, rounded to 2**-32."""

    infect: float

    _compartments: ClassVar[tuple[str, ...]]
    _endless: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            object.__setattr__(self, name, _checks.probability(name, value))

    def _describe(self) -> dict[str, Any]:
        return {"name": type(self).__name__, **dataclasses.asdict(self)}

    def _rules(self, max_steps: int | None) -> Rules:
        if max_steps is not None:
            max_steps = _checks.integer("max_steps", max_steps, 0, MAX_STEPS)
        elif self._endless:
            name = type(self).__name__
            raise GpuswError(f"an {name} outbreak may never end; set max_steps, such as 1000")
        chances = {name: rng.threshold(value) for name, value in vars(self).items()}
        return Rules(
            infect=chances["infect"],
            recover=chances.get("recover", 0),
            onset=chances.get("onset", 0),
            wane=chances.get("wane", 0),
            immunises="recovered" in self._compartments,
            max_steps=MAX_STEPS if max_steps is None else max_steps,
        )


@dataclass(frozen=True)
class SI(Model):
    """Infectious nodes try each susceptible neighbour with `infect` in every step, for ever.

    >>> SI(infect=0.1)
    SI(infect=0.1)
    """

    _compartments = ("susceptible", "infectious")


@dataclass(frozen=True)
class SIR(Model):
    """After its tries in a step, an infectious node recovers for good with `recover`.

    ``recover=1`` is the model of Watts and Strogatz, Nature 393, 440 (1998).

    >>> SIR(infect=0.3)
    SIR(infect=0.3, recover=1.0)
    """

    recover: float = 1.0

    _compartments = ("susceptible", "infectious", "recovered")


@dataclass(frozen=True)
class SIS(Model):
    """As `SIR`, but a node that recovers is susceptible from the next step. Needs `max_steps`."""

    recover: float = 1.0

    _compartments = ("susceptible", "infectious")
    _endless = True


@dataclass(frozen=True)
class SEIR(Model):
    """As `SIR`, but a new case is exposed, and turns infectious with `onset` in each later step."""

    recover: float = 1.0
    onset: float = dataclasses.field(kw_only=True)

    _compartments = ("susceptible", "exposed", "infectious", "recovered")

    def __post_init__(self) -> None:
        super().__post_init__()
        if rng.threshold(self.onset) == 0:
            raise GpuswError(
                f"onset={self.onset:g} would leave nodes exposed for ever; use at least 2.4e-10"
            )


@dataclass(frozen=True)
class SIRS(Model):
    """As `SIR`, but immunity is lost with `wane` in each step after recovery. Needs `max_steps`."""

    recover: float = 1.0
    wane: float = dataclasses.field(kw_only=True)

    _compartments = ("susceptible", "infectious", "recovered")
    _endless = True


for _model in (SI, SIR, SIS, SEIR, SIRS):
    _model.__init__ = _checks.keywords(_model.__init__)  # type: ignore[method-assign, arg-type]
