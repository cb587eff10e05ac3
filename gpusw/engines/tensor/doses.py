"""The definition of campaigns."""

import torch
from torch import Tensor

from gpusw.engines.plan import Plan
from gpusw.engines.table.doses import efficacies_of
from gpusw.engines.tensor.draws import draws, salted
from gpusw.rng import Purpose


class CampaignInTorch:
    """One campaign in a batch. Its tensors are [nodes, replicates], or by replicate."""

    def __init__(self, plan: Plan, number: int, first: int, queues: Tensor) -> None:
        self.rollout, count, device = plan.process.campaigns[number], len(queues), queues.device
        start = sum(queue.size for queue in plan.starts.queues[:number])
        self.queue = queues[:, start : start + plan.starts.queues[number].size]
        self.place = torch.zeros(count, dtype=torch.int64, device=device)
        self.dosed_in = self.place.new_zeros((plan.nodes, count))  # The step, or 0.
        self.efficacy = torch.tensor(efficacies_of(plan, self.rollout, first, count), device=device)
        self.leak = torch.ones_like(self.dosed_in, dtype=torch.float64)
        replicates = torch.arange(first, first + count, device=device)
        drawn = draws(
            plan.seed, Purpose.VACCINE, replicates, salted(plan.nodes, number + 1, device)
        )
        self.takes = ((drawn >> 32 & 0xFFFFFFFF).double() + 0.5) * 2.0**-32 < self.efficacy

    def give(self, step: int, susceptible: Tensor, immune: Tensor, active: Tensor) -> Tensor:
        """Every replicate moves along its queue, one entry at a time. Returns its doses."""
        own, queue, place = self.rollout, self.queue, self.place
        doses = own.doses[min(step - own.delay, len(own.doses)) - 1] if step > own.delay else 0
        given = torch.zeros_like(place)
        while len(lane := torch.nonzero(active & (given < doses) & (place < queue.shape[1]))[:, 0]):
            a, b = queue[lane, place[lane]].T
            place[lane] = torch.where(a < 0, queue.shape[1], place[lane] + 1)
            target = torch.where(susceptible[a, lane], a, b)
            covered = immune[a, lane] | immune[b, lane]
            covered |= self.dosed_in[a, lane] + self.dosed_in[b, lane] > 0
            gets = (a >= 0) & ~covered & susceptible[target, lane]
            self.dosed_in[target, lane] += gets * step
            given[lane] += gets
        return given

    def act(self, step: int, susceptible: Tensor, active: Tensor) -> Tensor:
        """Returns the nodes that turn immune."""
        is_due = (self.dosed_in > 0) & (self.dosed_in + self.rollout.lag == step)
        acts = is_due & susceptible & active
        if self.rollout.leaky:
            self.leak = torch.where(acts, 1 - self.efficacy, self.leak)
        return acts & self.takes & (not self.rollout.leaky)
