"""The host's view of a batch in planes of bits. warps.py gives their layout."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from triton import cdiv, next_power_of_2

from gpusw.engines.gpu.shared.picks import Chosen
from gpusw.engines.gpu.shared.warps import program_size
from gpusw.engines.plan import Lowered

_LEAST_ROUNDS = 8  # With fewer, a program would spend most of its instructions on its keys.


class Lanes:
    """A word starts at a multiple of 64 replicates, so a batch may leave lanes unused.

    Networks side by side have a column each, and variants have words of their own.
    """

    def __init__(
        self, plan: Lowered, first: int, count: int, device: torch.device, least_width: int = 1
    ) -> None:
        self.device = device
        if plan.side_by_side:
            each, replicate = plan.side_by_side.replicates_each, np.arange(first, first + count)
            self.width = 1 if 64 % each == 0 else next_power_of_2(cdiv(each + 63, 64))
            first_words = np.arange(first // each, cdiv(first + count, each)) * each // 64
            column = replicate // each - first // each
            self.lane = torch.tensor(
                replicate + (column * self.width - first_words[column]) * 64, device=device
            )
            words = (first_words[:, None] + np.arange(self.width)).ravel()
            variants = 0 * words
        else:
            stretches = plan.stretches(first, count)
            own = [np.arange(r.start // 64, cdiv(r.stop, 64)) for _, _, r in stretches]
            words, sizes = np.concatenate(own), list(map(len, own))
            variants = np.repeat([each.variant for each in stretches], sizes)
            self.width = max(min(next_power_of_2(len(words)), 32), least_width)
            rows = max(plan.nodes, 2 * plan.topology.num_edges)
            while rows * self.width >= 2**31:  # Offsets within a column have 32 bits.
                self.width //= 2
            self.lane = torch.arange(count, device=device)
            gaps = 64 * np.cumsum([0, *sizes[:-1]]) + [
                r.start % 64 - row for _, row, r in stretches
            ]
            if len(stretches) > 1:
                self.lane += torch.tensor(
                    gaps.repeat([len(r) for _, _, r in stretches]), device=device
                )
            else:
                self.lane += int(gaps[0])
        self.shift = self.width.bit_length() - 1
        self.columns = cdiv(len(words), self.width)
        self.words = self.columns * self.width
        self.blocks = cdiv(len(words), 4)  # As first passage counts its lanes.
        spare = 0, max(self.words, 4 * self.blocks) - len(words)
        # By word: its number in the stream, and its variant.
        self.stream_words = torch.tensor(np.pad(words, spare), device=device)
        self.variants = torch.tensor(np.pad(variants, spare), device=device)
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

    def rounds(self, rows: int, most: int) -> int:
        """Of a program that takes ``32 >> shift`` of so many rows in each."""
        return program_size(rows * self.words // 32, min(_LEAST_ROUNDS, most), most)

    def grid(self, rows: int, rounds: int) -> tuple[int, int]:
        """For a kernel whose programs start at `first_rows`."""
        return cdiv(rows, rounds * 32 // self.width), self.columns

    def sized(self, rows: int, most: int, depth: int = 1) -> dict[str, Any]:
        """The grid of such a kernel, and its rounds."""
        rounds = self.rounds(rows * depth, most)
        return {"grid": (*self.grid(rows, rounds), depth), "rounds": rounds}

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
            bit = bit if group.holds is None else bit * group.holds
            cells = ((word >> self.shift) * nodes + group.own) * self.width + word % self.width
            plane.view(-1).index_add_(0, cells.flatten(), bit.expand_as(cells).flatten())
        return plane
