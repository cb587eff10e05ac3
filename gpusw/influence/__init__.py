"""Who spreads most, and whom to protect. One sample of the open arcs has every node's outbreak.

These serve the models that ``method="passage"`` does, continuous SIR among them, on the CPU.
"""

from gpusw.influence.choices import best_immune, best_sources
from gpusw.influence.sizes import expected_sizes
from gpusw.results.choice import Choice
from gpusw.results.node_sizes import NodeSizes

__all__ = ["Choice", "NodeSizes", "best_immune", "best_sources", "expected_sizes"]
