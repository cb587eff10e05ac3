"""What theory expects of an outbreak. The predictions ignore clustering."""

from gpusw.results.theory import Curves, Solution
from gpusw.theory.edge_based import curves
from gpusw.theory.equation import long_jumps, solve
from gpusw.theory.fronts import Wave, front_speed, wave
from gpusw.theory.outbreaks import final_size, herd_immunity, r0, transmissibility

__all__ = [
    "Curves",
    "Solution",
    "Wave",
    "curves",
    "final_size",
    "front_speed",
    "herd_immunity",
    "long_jumps",
    "r0",
    "solve",
    "transmissibility",
    "wave",
]
