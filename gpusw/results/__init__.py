"""Ensembles of outbreaks: their tensors, statistics and provenance."""

from gpusw.results.ensemble import Ensemble, load_results
from gpusw.results.estimate import Estimate

__all__ = ["Ensemble", "Estimate", "load_results"]
