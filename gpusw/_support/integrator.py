"""Integrate a differential equation on tensors."""

import math
from collections.abc import Callable

from torch import Tensor


def runge_kutta(
    change: Callable[[Tensor], Tensor], state: Tensor, span: float, step: float
) -> Tensor:
    """The state after `span`, by the fourth-order rule, in equal steps of at most `step`."""
    count = math.ceil(span / step - 1e-9)
    for _ in range(count):
        a = change(state)
        b = change(state.add(a, alpha=span / count / 2))
        c = change(state.add(b, alpha=span / count / 2))
        d = change(state.add(c, alpha=span / count))
        state = state.add(b.add_(c).mul_(2).add_(a).add_(d), alpha=span / count / 6)
    return state
