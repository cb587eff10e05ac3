"""Exact sums of observations, so that a mean does not depend on how the work was split."""

import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support.estimates import Estimate

# The sum, the sum of squares, and the sum of each network's sum squared; as text such as "7/2".
# A single estimate adds its own standard error. None stands for an undefined figure.
Sums = list[Any] | None


def _whole(values: NDArray[Any]) -> tuple[NDArray[Any], Fraction]:
    """Integers that cannot overflow, and their unit."""
    if values.dtype.kind == "f":
        mantissa, exponent = np.frexp(values.astype(np.float64))
        digits, least = (mantissa * 2.0**53).astype(np.int64), int(exponent.min())
        unit = Fraction(2) ** (least - 53)
        return digits.astype(object) << (exponent - least).astype(object), unit
    values = values.astype(np.int64, copy=False)
    small = int(np.abs(values).max()) ** 2 * len(values) < 2**63
    return values if small else values.astype(object), Fraction(1)


def add_up(values: NDArray[Any], each: int) -> Sums:
    """The values are whole networks of `each` observations, or a part of one network."""
    if not np.isfinite(values).all():
        return None
    whole, unit = _whole(values)
    groups = whole.reshape(-1, min(each, len(whole))).sum(1).astype(object)
    sums = int(groups.sum()) * unit, int(whole @ whole) * unit**2, int(groups @ groups) * unit**2
    return list(map(str, sums))


def estimate(pieces: Sequence[tuple[int, int, Sums]], each: int, networks: int) -> Estimate:
    """From (first, stop, sums). The independent units are the networks, if there are several."""
    total = squares = between = Fraction(0)
    partial: dict[int, Fraction] = defaultdict(Fraction)
    own_error = math.nan
    for first, stop, sums in pieces:
        if sums is None:
            return Estimate(math.nan, math.nan)
        total, squares = total + Fraction(sums[0]), squares + Fraction(sums[1])
        if stop - first < each:
            partial[first // each] += Fraction(sums[0])
        else:
            between += Fraction(sums[2])
        own_error = sums[3] if len(sums) > 3 else own_error
    count = units = each * networks
    if networks > 1:
        squares, units = between + sum(part**2 for part in partial.values()), networks
    if units == 1:
        return Estimate(float(total), own_error)
    variance = (squares - total**2 / units) * units / (units - 1) / count**2
    return Estimate(float(total / count), math.sqrt(variance))
