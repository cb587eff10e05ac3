"""Ensembles of outbreaks: their tensors, statistics and provenance."""

from gpusw._support.estimates import Estimate
from gpusw.results.ensemble import Ensemble, load_results
from gpusw.results.states import States

__all__ = ["Ensemble", "Estimate", "States", "load_results"]
