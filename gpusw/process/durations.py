"""Distributions of the time that a node stays in a compartment.

Each is one class with a quantile function. The engines see only its table.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from gpusw._support import checks, quantiles

Floats = NDArray[np.float64]
KINDS: dict[str, type["Duration"]] = {}  # By name, for commands and scans.
_MOST_HAZARD = 700.0  # exp(-700) is still a float64.


@dataclass(frozen=True, repr=False)
class Duration:
    """A distribution of times, such as `gamma` gives. It scales with its mean."""

    mean: float
    shape: Any = None

    kind: ClassVar[str]  # The class's name, in lower case.
    shape_name: ClassVar[str | None] = None  # If it has a second parameter.
    shape_range: ClassVar[tuple[float, float]]

    def __init_subclass__(cls) -> None:
        cls.kind = cls.__name__.lower()
        KINDS[cls.kind] = cls

    @classmethod
    def checked(cls, mean: Any, shape: Any = None) -> "Duration":
        mean = checks.real("mean", mean, 1e-12, 1e12, "a time")
        name = cls.shape_name
        return cls(mean, checks.real(name, shape, *cls.shape_range) if name else None)

    def quantile(self, below: Floats) -> Floats:
        """The time that these shares of the draws fall short of."""
        raise NotImplementedError

    def upper_quantile(self, above: Floats) -> Floats:
        """The time that these shares exceed. A direct formula keeps more digits."""
        return self.quantile(1 - above.clip(2.0**-53))

    def at_hazard(self, hazard: Floats) -> Floats:
        """The time by which the hazard sums to this. Past a float's reach, it is a power law."""
        low, last = hazard.clip(None, 1), hazard.clip(1, _MOST_HAZARD)
        inside = np.where(
            hazard < 1, self.quantile(-np.expm1(-low)), self.upper_quantile(np.exp(-last))
        )
        half, whole = self.upper_quantile(np.exp(-np.array([0.5, 1]) * _MOST_HAZARD))
        return inside * (hazard / _MOST_HAZARD).clip(1) ** math.log2(whole / half)

    @property
    def table(self) -> quantiles.Table:
        return _table(self)

    @property
    def table_by_hazard(self) -> quantiles.Table:
        return _table_by_hazard(self)

    def describe(self) -> dict[str, Any]:
        shape = {self.shape_name: self.shape} if self.shape_name else {}
        return {"name": self.kind, "mean": self.mean} | shape

    def __repr__(self) -> str:
        return f"{self.kind}({self.mean}{f', {self.shape}' if self.shape_name else ''})"


@functools.lru_cache(32)
def _table(duration: Duration) -> quantiles.Table:
    return quantiles.tabulate(duration.quantile, duration.upper_quantile)


@functools.lru_cache(32)
def _table_by_hazard(duration: Duration) -> quantiles.Table:
    return quantiles.tabulate_by_hazard(duration.at_hazard)


class Exponential(Duration):
    def quantile(self, below: Floats) -> Floats:
        return -self.mean * np.log1p(-below)

    def upper_quantile(self, above: Floats) -> Floats:
        return -self.mean * np.log(above)


class Fixed(Duration):
    def quantile(self, below: Floats) -> Floats:
        return np.full_like(below, self.mean)


class Gamma(Duration):
    shape_name, shape_range = "shape", (0.05, 1e6)

    def quantile(self, below: Floats) -> Floats:
        from scipy.special import gammaincinv

        return gammaincinv(self.shape, below) * self.mean / self.shape

    def upper_quantile(self, above: Floats) -> Floats:
        from scipy.special import gammainccinv

        return gammainccinv(self.shape, above) * self.mean / self.shape


class Lognormal(Duration):
    shape_name, shape_range = "sigma", (0, 3)

    def _at(self, share: Floats, sign: int) -> Floats:
        from scipy.special import ndtri

        median = self.mean * math.exp(-(self.shape**2) / 2)
        return median * np.exp(sign * self.shape * ndtri(share))

    def quantile(self, below: Floats) -> Floats:
        return self._at(below, sign=1)

    def upper_quantile(self, above: Floats) -> Floats:
        return self._at(above, sign=-1)


class Weibull(Duration):
    shape_name, shape_range = "shape", (0.1, 1e3)

    def quantile(self, below: Floats) -> Floats:
        return self.at_hazard(-np.log1p(-below))

    def at_hazard(self, hazard: Floats) -> Floats:
        return self.mean / math.gamma(1 + 1 / self.shape) * hazard ** (1 / self.shape)


def text_forms() -> str:
    """How commands and scans write them."""
    *others, last = (
        f"{name}:MEAN" + (f",{kind.shape_name.upper()}" if kind.shape_name else "")
        for name, kind in KINDS.items()
    )
    return f"{', '.join(others)} or {last}"


UNIT_EXPONENTIAL = Exponential(1.0)
