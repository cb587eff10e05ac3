"""Pictures, with Matplotlib. Each function draws on `ax`, or on a new figure, and returns the axes.

The colours can be told apart with any common colour blindness.
"""

from gpusw.plot.animation import outbreak
from gpusw.plot.canvas import save
from gpusw.plot.ensembles import curves, groups, histogram, strategies
from gpusw.plot.maps import network, nodes, risk
from gpusw.plot.scans import scan_lines, scan_map

__all__ = [
    "curves",
    "groups",
    "histogram",
    "network",
    "nodes",
    "outbreak",
    "risk",
    "save",
    "scan_lines",
    "scan_map",
    "strategies",
]
