"""What the routes have in common on the host."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from gpusw._support import stream
from gpusw.engines.gpu.shared.lanes import Lanes
from gpusw.engines.gpu.shared.network import DeviceNetwork
from gpusw.engines.gpu.shared.picks import DevicePicker, Picks
from gpusw.engines.gpu.shared.placing import DevicePlacer
from gpusw.engines.plan import COINS, Lowered
from gpusw.engines.tensor.engine import TensorRoute
from gpusw.engines.tensor.times import on_host

MOST_ROUNDS = 64  # Between two looks.
_LEAST_ROUNDS = 8


class GpuRoute(TensorRoute):
    def __init__(self, engine: Any, plan: Lowered) -> None:
        super().__init__(engine, plan)
        self.launch = engine.launch
        self.network: DeviceNetwork = engine.network(plan.topology)
        self.expected = 0  # The rounds that the last batch took.

    @functools.cached_property
    def picks(self) -> DevicePicker:
        return (DevicePlacer if self.plan.starts.placing else DevicePicker)(self.engine, self.plan)

    @functools.cached_property
    def coin_roots(self) -> Tensor:
        return self.put(stream.coin_roots(self.plan.seed)[:COINS].view("i8"))

    def by_variant(self, table: Callable[[Any], Any]) -> Tensor:
        """[variant, entry], from what each one's law has."""
        return self.put(np.array([table(each.law) for each in self.plan.each]))

    def full(
        self, shape: tuple[int, ...], value: float, dtype: torch.dtype = torch.int32
    ) -> Tensor:
        return torch.full(shape, value, dtype=dtype, device=self.engine.device)

    def rounds(self, limit: int | None = None) -> Iterator[range]:
        """Steps or sweeps from 1 on, in the runs after which the host looks whether all is over.

        A look makes the card wait, and a round past the end costs next to nothing. So runs grow,
        and last as long as the batch before did.
        """
        done = 0
        while True:
            length = min(max(self.expected + 1 - done, done // 4, _LEAST_ROUNDS), MOST_ROUNDS)
            stop = done + length if limit is None else min(done + length, limit)
            if stop == done:
                return
            yield range(done + 1, stop + 1)
            done = stop

    def lanes(self, first: int, count: int, least_width: int = 1) -> Lanes:
        return Lanes(self.plan, first, count, self.engine.device, least_width)

    def blank_times(self, lanes: Lanes) -> Tensor:
        """[lane, node], for `stamp_bits`. It is empty if the plan asks for no times."""
        return self.full((64 * lanes.words, self.plan.nodes * self.plan.timed), -1)

    def read_times(self, times: Tensor, lanes: Lanes, picks: Picks) -> NDArray[np.int32] | None:
        if not self.plan.timed:
            return None
        times = times[lanes.lane].index_fill_(1, picks.sources.shared, 0)
        return on_host(times.scatter_(1, picks.sources.own.long(), 0))
