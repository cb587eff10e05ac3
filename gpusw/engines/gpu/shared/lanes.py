"""The host's view of a batch in planes of bits. warps.py gives their layout."""

import torch
from torch import Tensor
from triton import cdiv, next_power_of_2

from gpusw.engines.gpu.shared.picks import Chosen
from gpusw.engines.plan import Lowered


class Lanes:
    """A word starts at a multiple of 64 replicates, so a batch may leave lanes unused.

    Networks side by side have a column each.
    """

    def __init__(
        self, plan: Lowered, first: int, count: int, device: torch.device, least_width: int = 1
    ) -> None:
        self.device = device
        replicate = torch.arange(first, first + count, device=device)
        if plan.side_by_side:
            each = plan.side_by_side.replicates_each
            self.width = 1 if 64 % each == 0 else next_power_of_2(cdiv(each + 63, 64))
            network = torch.arange(first // each, cdiv(first + count, each), device=device)
            self.first_words = network * each // 64
            column = replicate // each - first // each
            self.lane = replicate + (column * self.width - self.first_words[column]) * 64
        else:
            stop = cdiv(first + count, 64)
            self.width = max(min(next_power_of_2(stop - first // 64), 32), least_width)
            rows = max(plan.nodes, 2 * plan.topology.num_edges)
            while rows * self.width >= 2**31:  # Offsets within a column have 32 bits.
                self.width //= 2
            self.first_words = torch.arange(first // 64, stop, self.width, device=device)
            self.lane = replicate - first // 64 * 64
        self.shift = self.width.bit_length() - 1
        self.columns = len(self.first_words)
        self.words = self.columns * self.width
        self.blocks = cdiv(first % 64 + count, 256)  # As first passage counts its lanes.
        self._word = self.lane >> 6
        self._bit = torch.ones_like(self.lane) << (self.lane & 63)
        self.in_use = self.as_words(torch.ones_like(self.lane))

    def as_words(self, flags: Tensor) -> Tensor:
        """[replicate] of 0 or 1 as [word]. No bit is set twice, so adding is the same as OR."""
        words = torch.zeros(self.words, dtype=torch.int64, device=self.device)
        return words.index_add_(0, self._word, self._bit * flags)

    def as_flags(self, words: Tensor) -> Tensor:
        """[row, word] as bool [row, replicate]"""
        return words[:, self._word] & self._bit != 0

    def grid(self, rows: int, rounds: int) -> tuple[int, int]:
        """For a kernel whose programs start at `first_rows`."""
        return cdiv(rows, rounds * 32 // self.width), self.columns

    def plane(self, rows: int) -> Tensor:
        return torch.zeros((self.columns, rows, self.width), dtype=torch.int64, device=self.device)

    def blank(self, rows: int) -> Tensor:
        """A plane that a kernel will fill."""
        return torch.empty((self.columns, rows, self.width), dtype=torch.int64, device=self.device)

    def stamps(self, rows: int, step: int) -> Tensor:
        """A step for each row of each column."""
        return torch.full((self.columns, rows), step, dtype=torch.int32, device=self.device)

    def counts(self, *shape: int) -> Tensor:
        return torch.zeros((*shape, 64, self.words), dtype=torch.int32, device=self.device)

    def by_replicate(self, counts: Tensor) -> Tensor:
        """[..., bit, word] as [..., replicate]"""
        return counts.flatten(-2).index_select(-1, (self.lane & 63) * self.words + self._word)

    def marked(self, nodes: int, group: Chosen) -> Tensor:
        """A plane with the bits of a group's nodes."""
        plane = self.plane(nodes)
        if len(group.shared):
            plane[:, group.shared] = self.in_use.view(self.columns, 1, self.width)
        if group.own.numel():
            word, bit = self._word[:, None], self._bit[:, None]
            cells = ((word >> self.shift) * nodes + group.own) * self.width + word % self.width
            plane.view(-1).index_add_(0, cells.flatten(), bit.expand_as(cells).flatten())
        return plane
