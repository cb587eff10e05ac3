"""Bit-sliced coins, for a word or a vector of replicates at once."""

import numpy as np

from gpusw import rng
from gpusw._jit import child, helper, inline, mix, offset
from gpusw.engines.cpu.layout import BASE, CHANCE, STEP, Graph, Plan, Scratch
from gpusw.engines.cpu.simd import WORDS, Bits, any_set, load, store
from gpusw.engines.protocol import CERTAIN, COINS, INFECT

_advance = inline(rng._advance)


@inline
def _compare(a: Bits, b: Bits, heads: Bits, tied: Bits, threshold: int, level: int) -> Bits:
    """Compare one more binary digit, and move the generator on."""
    digit = np.uint64(-(threshold >> (31 - level) & 1))
    # A lane leaves the tie at the first digit that differs, and is below the threshold exactly if
    # the threshold's digit is 1 there. So tied lanes can take that digit before they look.
    heads = heads ^ (tied & (heads ^ digit))
    tied = tied & ~((a + b) ^ digit)
    a, b = _advance(a, b)
    return a, b, heads, tied


@inline
def toss(first: Bits, second: Bits, threshold: int, wanted: Bits, eager: int) -> Bits:
    """The coins of the wanted lanes, from the two keys with the item's offset added.

    Each digit settles half of the lanes. The first `eager` are drawn without asking whether they
    are needed, since a mispredicted branch costs as much as several digits. It must be even.
    """
    if threshold == CERTAIN:
        return wanted
    a, b = mix(first), mix(second)
    heads, tied = wanted ^ wanted, wanted
    for level in range(eager):
        a, b, heads, tied = _compare(a, b, heads, tied, threshold, level)
    level = eager
    while any_set(tied) and level < 32:
        a, b, heads, tied = _compare(a, b, heads, tied, threshold, level)
        a, b, heads, tied = _compare(a, b, heads, tied, threshold, level + 1)
        level += 2
    return heads & ~tied


@helper
def key_block(plan: Plan, scratch: Scratch, first_word: int) -> None:
    for row in range(2 * COINS):
        for word in range(WORDS):
            scratch.word_keys[row * WORDS + word] = child(plan.roots[row], first_word + word)


@helper
def key_step(graph: Graph, plan: Plan, scratch: Scratch, step: int) -> None:
    scratch.status[STEP] = step
    scratch.status[CHANCE] = plan.schedule[min(step, plan.schedule_length) - 1]
    if step > 1 and plan.single_try and plan.onset == 0:
        return  # The only coins are the edges', and their keys have no step.
    base = scratch.status[BASE]
    for row in range(2 * COINS):
        keyed_by = 0 if plan.single_try and row // 2 == INFECT else step
        # Items count from the start of their own network, which a shift of the key takes care of.
        shift = offset(-1 - (graph.edge_start[base] if row // 2 == INFECT else base))
        store(
            scratch.keys, row * WORDS, child(load(scratch.word_keys, row * WORDS), keyed_by) + shift
        )
