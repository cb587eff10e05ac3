"""Coupled phase oscillators."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from gpusw._support import checks, integrator
from gpusw.dynamics.system import Batch, Played, System, Traits


@checks.keyword_fields
@dataclass(frozen=True, repr=False)
class Kuramoto(System):
    """d(theta_i)/dt = omega_i + coupling / <k> * sum over neighbours of sin(theta_j - theta_i).

    Phases start uniform, and omega is normal with standard deviation `spread`. With `mean_field`,
    all pairs are coupled by coupling / n, whatever the edges. The order parameter is read every
    `step` or a little sooner, and `order` is its mean over the second half of the run. Runge-Kutta
    steps are shorter where the coupling needs it. Devices agree only to rounding.

    >>> Kuramoto(coupling=4)
    Kuramoto(coupling=4.0, spread=1.0, mean_field=False, step=0.1)
    """

    coupling: float
    spread: float = 1.0
    mean_field: bool = False
    step: float = 0.1

    _traits = Traits(
        fields=("order",),
        curve="order",
        sources=None,
        needs_sources=False,
        continuous=True,
        limit=50.0,
    )

    def __post_init__(self) -> None:
        vars(self)["coupling"] = checks.real("coupling", self.coupling, -1e6, 1e6)
        vars(self)["spread"] = checks.real("spread", self.spread, 0, 1e6)
        vars(self)["mean_field"] = checks.boolean("mean_field", self.mean_field)
        vars(self)["step"] = checks.real("step", self.step, 1e-9, 1e9, "a time")

    def _readings(self, max_time: float) -> int:
        return max(math.ceil(max_time / self.step - 1e-9), 1)

    def _play(self, batch: Batch) -> Played:
        board = batch.board
        phase = 2 * math.pi * batch.uniform_by_node()
        omega = self.spread * torch.special.ndtri(batch.uniform_by_node(1))
        degree = max(float(board.degree.mean()), 1e-300)
        hub = 1 if self.mean_field else float(board.degree.max()) / degree
        strength = self.coupling / (1 if self.mean_field else degree)

        def heard(values: Tensor) -> Tensor:
            return values.mean(0) if self.mean_field else board.total(values)

        def change(phase: Tensor) -> Tensor:
            sine, cosine = phase.sin(), phase.cos()
            pull = (cosine * heard(sine)).addcmul_(sine, heard(cosine), value=-1)
            return pull.mul_(strength).add_(omega)

        def order(phase: Tensor) -> Tensor:
            return torch.hypot(phase.sin().mean(0), phase.cos().mean(0))

        readings, curve = self._readings(batch.limit), [order(phase)]
        longest = 1 / max(abs(self.coupling) * hub, 5 * self.spread, 1e-9)
        for _ in range(readings):
            phase = integrator.runge_kutta(change, phase, batch.limit / readings, longest)
            curve.append(order(phase))
        orders = torch.stack(curve)
        return Played(
            {"order": orders[(readings + 1) // 2 :].mean(0)}, orders, phase % (2 * math.pi)
        )
