"""Other dynamics on networks: complex contagion, cellular automata, games and oscillators."""

from gpusw.dynamics.automata import GKL, Majority, Threshold
from gpusw.dynamics.dilemma import Dilemma, EvolvingDilemma
from gpusw.dynamics.driver import simulate
from gpusw.dynamics.kuramoto import Kuramoto
from gpusw.results.dynamics import Runs, load

__all__ = [
    "GKL",
    "Dilemma",
    "EvolvingDilemma",
    "Kuramoto",
    "Majority",
    "Runs",
    "Threshold",
    "load",
    "simulate",
]
