"""The law of an outbreak on timed contacts, as plain data.

Contact number g is entry ``g % contacts`` of the record, in pass ``g // contacts``. It succeeds or
not whatever the outbreak does, and infects if it succeeds while one end acts and the other is
susceptible. Chances that differ are the highest one, thinned by a second draw.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import stream
from gpusw.engines.plan import CERTAIN, Need
from gpusw.engines.table.laws import Floats, TransitionTable
from gpusw.process.clocks import Record
from gpusw.rng import Purpose

# Below this threshold the successes are found by geometric skips from a replicate's first contact,
# two to a draw. From it on, each contact has a coin. This is part of the random stream.
SKIPS_BELOW = CERTAIN // 48


class Disease(NamedTuple):
    """A duration is its entry of `fixed` plus a draw from its table. The latent one is first."""

    threshold: int
    scale: float  # Of the skips, as in `_support.waits`.
    shares: Floats  # Of the highest chance, by `Topology.incoming_slot`; or 1 for all.
    stride: int
    leak: float  # Multiplies the share of a head with a leaky vaccine.
    fixed: Floats
    tables: NDArray[np.float32]
    table: NDArray[np.int64]  # -1 for none.
    rounding: float  # As in `Grid`.
    margin: Floats  # By which each duration may pass a contact's time and still end at it.


@dataclass(frozen=True, eq=False, kw_only=True)
class TemporalContacts:
    """Times in outcomes count from each replicate's start."""

    model: TransitionTable
    record: Record
    disease: Disease
    # If the starts are given and not drawn: the first replicate's number, and each one's start.
    given_starts: tuple[int, Floats] | None = None

    @property
    def skips(self) -> bool:
        return self.disease.threshold < SKIPS_BELOW

    @property
    def needs(self) -> Need:
        return Need.CONTACTS | (Need.SKIPS if self.skips else Need(0))

    def starts(self, seed: int, first: int, count: int) -> Floats:
        if not self.record.span:
            return np.full(count, self.record.start)
        if self.given_starts:
            return self.given_starts[1][first - self.given_starts[0] :][:count]
        draws = stream.child(
            stream.draw_root(seed, Purpose.OUTSET), np.arange(first, first + count)
        )
        return self.record.start + (draws >> 11) * 2.0**-53 * self.record.span
