"""A round's coins: draw an item's binary digits once, and compare them with each lane's threshold.

`Block.digits` has a vector for each of the leading digits, and the generator's state after them.
"""

from gpusw._support.jit import advance, helper, inline, mix, offset
from gpusw.engines.cpu.routes.table.block import LEVELS, TIED, TOSSED, WORK, Block
from gpusw.engines.cpu.routes.table.rounds import Arms
from gpusw.engines.cpu.shared.bits import all_if
from gpusw.engines.cpu.shared.lanes import filled, read, write
from gpusw.engines.cpu.shared.simd import WORDS, Vector, any_set, load, no_unroll, store
from gpusw.engines.plan import CERTAIN
from gpusw.engines.table.laws import Chances
from gpusw.engines.table.one_lane import product, threshold

_STATE = 32 * WORDS
_IS_CERTAIN = 32

Three = tuple[Vector, Vector, Vector]  # The lanes of a round's arms.


@inline
def set_arm(chances: Chances, arms: Arms, block: Block, arm: int, step: int, item: int) -> None:
    """Its threshold and its lanes. It has none if it can never succeed again."""
    now = ahead = 0.0
    for move in range(arms.move[arm] - arms.rank[arm], arms.move[arm] + 1):
        no_unroll()
        now += product(chances, chances.chance, step, move, arms.phase[arm], item)
        ahead += product(chances, chances.prospect, step, move, arms.phase[arm], item)
    places = read(block.places, 0, 32)
    write(block.bounds, arm * LEVELS, 0 - (filled(places, threshold(now)) >> places & 1))
    block.bounds[arm * LEVELS + _IS_CERTAIN] = all_if(threshold(now) == CERTAIN)
    gate = load(block.gates, arms.gate[arm] * WORDS) & all_if(threshold(ahead) > 0)
    store(block.sides, 2 * arm * WORDS, gate & -arms.forward[arm])
    store(block.sides, (2 * arm + 1) * WORDS, gate & -arms.backward[arm])


@helper
def set_arms(chances: Chances, arms: Arms, block: Block, step: int) -> None:
    for arm in range(arms.number):
        set_arm(chances, arms, block, arm, step, 0)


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


@inline
def _theirs(block: Block, arm: int, lanes: Three, level: int) -> Vector:
    at, bounds = arm * LEVELS + level, block.bounds
    return (
        lanes[0] & bounds[at] | lanes[1] & bounds[at + LEVELS] | lanes[2] & bounds[at + 2 * LEVELS]
    )


@inline
def _compare(heads: Vector, tied: Vector, ours: Vector, theirs: Vector) -> tuple[Vector, Vector]:
    settled = tied & (ours ^ theirs)
    return heads | settled & theirs, tied ^ settled


@inline
def below(block: Block, arm: int, lanes: Three, leading: int) -> Vector:
    """Of the round that starts with this arm: the lanes whose number is below their threshold."""
    heads = _theirs(block, arm, lanes, _IS_CERTAIN)
    tied = (lanes[0] | lanes[1] | lanes[2]) ^ heads
    for level in range(0, leading, 2):
        no_unroll()
        for each in (level, level + 1):
            ours = load(block.digits, each * WORDS)
            heads, tied = _compare(heads, tied, ours, _theirs(block, arm, lanes, each))
    block.status[TOSSED] += 1
    if any_set(tied):
        block.status[TIED] += 1
        a, b, level = load(block.digits, _STATE), load(block.digits, _STATE + WORDS), leading
        while level < 32 and (level % 4 != leading % 4 or any_set(tied)):
            heads, tied = _compare(heads, tied, a + b, _theirs(block, arm, lanes, level))
            a, b = advance(a, b)
            level += 1
    return heads


@inline
def adapt(block: Block, entry: int) -> None:
    """After a pass: more leading digits if ties were common, as each is a mispredicted branch."""
    tossed, tied = block.status[TOSSED], block.status[TIED]
    change = 2 * (4 * tied > tossed) - 2 * (24 * tied < tossed)
    block.status[entry] = min(max(block.status[entry] + change, 4), 12)
    block.status[WORK] += tossed
    block.status[TOSSED] = block.status[TIED] = 0
