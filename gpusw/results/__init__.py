"""Ensembles of outbreaks: their tensors, statistics and provenance."""

from gpusw.results.ensemble import Ensemble, load_results
from gpusw.results.estimate import Estimate
from gpusw.results.states import States

__all__ = ["Ensemble", "Estimate", "States", "load_results"]
