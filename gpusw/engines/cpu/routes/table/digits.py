"""Coins with several thresholds for one item: draw the binary digits once, and compare them often.

`Block.digits` has a vector for each of the leading digits, and the generator's state after them.
"""

from gpusw._support.jit import advance, inline, mix, offset
from gpusw.engines.cpu.routes.table.block import TIED, TOSSED, WORK, Block
from gpusw.engines.cpu.shared.bits import digit_mask
from gpusw.engines.cpu.shared.simd import WORDS, Vector, any_set, load, no_unroll, splat, store
from gpusw.engines.plan import CERTAIN

_STATE = 32 * WORDS


@inline
def draw(block: Block, keys: tuple[Vector, Vector], item: int, leading: int) -> None:
    a, b = mix(keys[0] + offset(item)), mix(keys[1] + offset(item))
    for level in range(0, leading, 2):
        no_unroll()
        store(block.digits, level * WORDS, a + b)
        a, b = advance(a, b)
        store(block.digits, (level + 1) * WORDS, a + b)
        a, b = advance(a, b)
    store(block.digits, _STATE, a)
    store(block.digits, _STATE + WORDS, b)
    block.status[TOSSED] += 1


@inline
def _compare(
    heads: Vector, tied: Vector, ours: Vector, bound: int, level: int
) -> tuple[Vector, Vector]:
    theirs = digit_mask(bound, 31 - level)
    settled = tied & (ours ^ theirs)
    return heads | settled & theirs, tied ^ settled


@inline
def below(block: Block, wanted: Vector, bound: int, leading: int) -> Vector:
    """The wanted lanes whose number is below the threshold."""
    if bound == CERTAIN:
        return wanted
    heads, tied = splat(0), wanted
    for level in range(0, leading, 2):
        no_unroll()
        heads, tied = _compare(heads, tied, load(block.digits, level * WORDS), bound, level)
        heads, tied = _compare(
            heads, tied, load(block.digits, (level + 1) * WORDS), bound, level + 1
        )
    if any_set(tied):
        block.status[TIED] += 1
        a, b, level = load(block.digits, _STATE), load(block.digits, _STATE + WORDS), leading
        while level < 32:
            for _ in range(4):
                heads, tied = _compare(heads, tied, a + b, bound, level)
                a, b = advance(a, b)
                level += 1
                if level == 32:
                    return heads
            if not any_set(tied):
                break
    return heads


@inline
def adapt(block: Block, entry: int) -> None:
    """After a pass: more leading digits if ties were common, as each is a mispredicted branch."""
    tossed, tied = block.status[TOSSED], block.status[TIED]
    change = 2 * (4 * tied > tossed) - 2 * (24 * tied < tossed)
    block.status[entry] = min(max(block.status[entry] + change, 4), 12)
    block.status[WORK] += tossed
    block.status[TOSSED] = block.status[TIED] = 0
