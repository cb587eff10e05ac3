"""The draws of first passage, in lanes. Each function has a variant for each kind of time.

An edge's rank is the first 16 binary digits of its uniform number, and costs far less than its
wait. It is enough to tell nearly every open arc from a closed one: see cutoffs.py.

`keys` is [purpose, replicate of the block or group], and `draw` makes an item's draw from a key.
"""

from typing import Any, NamedTuple

import numpy as np

from gpusw._support import stream, waits
from gpusw._support.jit import by_class, helper, inline, mix
from gpusw.engines.cpu.shared.lanes import Lanes, bits, convert, filled, floor, read, view, where
from gpusw.engines.cpu.shared.simd import Pointer
from gpusw.engines.cpu.shared.variates import exponentials, look_up
from gpusw.engines.plan import Lowered
from gpusw.engines.special import Clocks
from gpusw.rng import Purpose

GROUP = 16  # The lanes of an exact draw.
KEYS = 512  # Replicates that can have keys at once.
HIGH, LOW, LATENT, PERIOD, END = range(0, 5 * KEYS, KEYS)
_NO_TABLE = np.empty(0, np.uint64)


class Law(NamedTuple):
    """As the kernels read it. The scales, and so all times, are float64 in steps, else float32."""

    roots: Pointer
    # So many low bits of a replicate's number pick its part of an edge's draw, and of a node's.
    sharing: int
    node_sharing: int
    tick: Any  # What a successful try takes.
    wait_scale: Pointer
    by_edge: bool
    period_scale: Pointer
    by_node: bool
    latency: bool
    latent_scale: Pointer  # One for all.
    group: int  # The lanes of a block that are drawn together.
    random_period: bool = True
    shortest_period: int = 0
    has_any_wait: bool = False  # As in `Clocks`.
    wait_table: Pointer = _NO_TABLE  # A cell's start and slope in one word.
    period_table: Pointer = _NO_TABLE
    latent_table: Pointer = _NO_TABLE


class InSteps(Law):
    pass


class InTime(Law):
    pass


def law_of(plan: Lowered) -> Law:
    law = plan.law
    common = {
        "wait_scale": law.wait_scale,
        "by_edge": len(law.wait_scale) != 1,
        "period_scale": law.period_scale,
        "by_node": len(law.period_scale) != 1,
        "latency": law.latency,
    }
    if isinstance(law, Clocks):
        purposes = [Purpose.INFECT, Purpose.INFECT, Purpose.ONSET, Purpose.RECOVER]
        return InTime(
            roots=stream.draw_root(plan.seed, purposes),
            sharing=0,
            node_sharing=0,
            group=GROUP,
            latent_scale=np.ones(1, np.float32),
            tick=np.float32(0),
            has_any_wait=law.has_any_wait,
            wait_table=law.wait.ravel().view(np.uint64),
            period_table=law.period.ravel().view(np.uint64),
            latent_table=law.latent.ravel().view(np.uint64),
            **common,
        )
    purposes = [Purpose.WAIT_HIGH, Purpose.WAIT_LOW, Purpose.LATENT, Purpose.PERIOD]
    return InSteps(
        roots=stream.draw_root(plan.seed, purposes),
        sharing=waits.SHARING.bit_length() - 1,
        node_sharing=waits.NODE_SHARING.bit_length() - 1,
        tick=1.0,
        group=2 * GROUP,
        random_period=bool(law.period_scale.any()),
        shortest_period=law.shortest_period,
        latent_scale=np.array([law.latent_scale or 0.0]),
        **common,
    )


@inline
def key_of(law: Law, purpose: int, number: Any) -> Any:
    """Of a stream with this uint64 number, or of lanes of them."""
    return draw(law.roots[purpose // KEYS] + stream.GAMMA, number) + stream.GAMMA


@inline
def draw(keys: Any, items: Any) -> Lanes:
    """Either may be one uint64 for all lanes."""
    return mix(keys + items * stream.GAMMA)


@inline
def key_block(law: Law, keys: Pointer, first: int, width: int) -> None:
    """For a block that starts at a multiple of 4. Lanes that share a draw share its key."""
    for i in range(width):
        keys[HIGH + i] = key_of(law, HIGH, np.uint64((first >> law.sharing) + i))
        keys[LOW + i] = key_of(law, LOW, np.uint64((first >> law.sharing) + i))
        keys[LATENT + i] = key_of(law, LATENT, np.uint64((first >> law.node_sharing) + i))
        keys[PERIOD + i] = key_of(law, PERIOD, np.uint64((first >> law.node_sharing) + i))
    # Continuous time has no second draw for an edge. Its place takes the keys for `_woven_tops`.
    for i in range(0 if law.sharing else width):
        keys[LOW + (i & -32) + 8 * (i & 3) + (i >> 2 & 7)] = keys[HIGH + i]


@inline
def _digits(drawn: Lanes, replicate: Any) -> Lanes:
    return drawn >> (replicate & waits.SHARING - 1) * 16 & 0xFFFF


@inline
def _rising(top: Lanes) -> Lanes:
    """The upper half of a table runs backwards."""
    return where(top < 0x8000, top, top ^ 0x7FFF)


@inline
def _shared(keys: Pointer, purpose: int, lane: int, edge: int) -> Lanes:
    """The digits that 32 of a block's lanes take from their shared draws."""
    own = read(keys, purpose + (lane >> 2), 8)
    return view(draw(own, np.uint64(edge)), np.uint16)


@inline
def _woven_tops(keys: Pointer, lane: int, edge: int) -> Lanes:
    """The top 16 bits of 32 draws. Weaving four vectors is cheaper than narrowing them."""
    woven = draw(read(keys, LOW + lane, 8), np.uint64(edge)) >> 48
    for part in range(1, 4):
        top = draw(read(keys, LOW + lane + 8 * part, 8), np.uint64(edge)) >> 48
        woven = woven | top << 16 * part
    return view(woven, np.uint16)


# A node's 32-bit number, from its draw.
node_number = by_class(
    InSteps=lambda law, drawn, replicate: drawn >> np.uint64(32) * (replicate & np.uint64(1)),
    InTime=lambda law, drawn, replicate: drawn >> np.uint64(32),
)
# Its periods, from its numbers. A scale is one for all lanes, or one for each.
periods = by_class(
    InSteps=lambda law, number, scale: floor(exponentials(number) * scale) + law.shortest_period,
    InTime=lambda law, number, scale: look_up(law.period_table, number) * scale,
)
latents = by_class(
    InSteps=lambda law, number: floor(exponentials(number) * law.latent_scale[0]) + 1,
    InTime=lambda law, number: look_up(law.latent_table, number),
)

# Edges of any replicates, from their draws.
ranks = by_class(
    InSteps=lambda law, high, replicate: _digits(high, replicate),
    InTime=lambda law, high, replicate: _rising(high >> 48),
)
unit_waits = by_class(
    InSteps=lambda law, high, low, replicate: exponentials(
        _digits(high, replicate) << 16 | _digits(low, replicate)
    ),
    InTime=lambda law, high, low, replicate: look_up(law.wait_table, high >> 32),
)
scaled = by_class(
    InSteps=lambda law, unit, scale: floor(unit * scale),
    InTime=lambda law, unit, scale: unit * scale,
)

# One edge in the lanes of a block, from this lane on: ranks for 32, and all 32 bits for a group.
block_ranks = by_class(
    InSteps=lambda law, keys, lane, edge: _shared(keys, HIGH, lane, edge),
    InTime=lambda law, keys, lane, edge: _rising(_woven_tops(keys, lane, edge)),
)
block_numbers = by_class(
    InSteps=lambda law, keys, lane, edge: (
        convert(_shared(keys, HIGH, lane, edge), np.uint32) << 16
        | convert(_shared(keys, LOW, lane, edge), np.uint32)
    ),
    InTime=lambda law, keys, lane, edge: convert(
        draw(read(keys, HIGH + lane, GROUP), np.uint64(edge)) >> 32, np.uint32
    ),
)
# One node's numbers for a purpose, in a group of a block's lanes.
node_numbers = by_class(
    InSteps=lambda law, keys, purpose, lane, node: view(
        draw(read(keys, purpose + (lane >> 1), 16), np.uint64(node)), np.uint32
    ),
    InTime=lambda law, keys, purpose, lane, node: convert(
        draw(read(keys, purpose + lane, GROUP), np.uint64(node)) >> 32, np.uint32
    ),
)
read_group = by_class(
    InSteps=lambda law, pointer, at: read(pointer, at, 32),
    InTime=lambda law, pointer, at: read(pointer, at, GROUP),
)


def _open_in_steps(law: Law, number: int, wait_scale: float, top: int, period_scale: float) -> bool:
    return waits.wait(number, wait_scale) < waits.wait(top, period_scale) + law.shortest_period


def _open_in_time(law: Law, number: int, wait_scale: Any, top: int, period_scale: Any) -> bool:
    wait = look_up(law.wait_table, filled(convert(read(law.roots, 0, 1), np.uint32), number))
    period = look_up(law.period_table, filled(convert(read(law.roots, 0, 1), np.uint32), top))
    return bits(wait * wait_scale < period * period_scale) != 0


_opens = by_class(InSteps=_open_in_steps, InTime=_open_in_time)


@helper
def is_open(law: Law, keys: Pointer, lane: int, node: int, slot: int) -> bool:
    """One arc of this node in one lane of a block, exactly."""
    edge, key = np.uint64(slot >> 1), lane >> law.sharing
    number = draw(keys[HIGH + key], edge) >> 32
    if law.sharing:
        high, low = draw(keys[HIGH + key], edge), draw(keys[LOW + key], edge)
        shift = np.uint64(lane % waits.SHARING * 16)
        number = (high >> shift & np.uint64(0xFFFF)) << 16 | low >> shift & np.uint64(0xFFFF)
    drawn = draw(keys[PERIOD + (lane >> law.node_sharing)], np.uint64(node))
    own = np.int64(node_number(law, drawn, np.uint64(lane))) & 0xFFFFFFFF
    wait_scale = law.wait_scale[slot * law.by_edge]
    return _opens(law, np.int64(number), wait_scale, own, law.period_scale[node * law.by_node])
