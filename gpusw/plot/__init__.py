"""Pictures, with Matplotlib. Each function draws on `ax`, or on a new figure, and returns the axes.

`overview`, `fit` and `influence` return a figure of several. The colours can be told apart with any
common colour blindness.
"""

from gpusw.plot.animation import outbreak
from gpusw.plot.canvas import save
from gpusw.plot.ensembles import groups, histogram, strategies
from gpusw.plot.fits import fit, posterior, predictions
from gpusw.plot.maps import network, nodes, positions, risk
from gpusw.plot.scans import scan_lines, scan_map
from gpusw.plot.spreaders import influence, size_curve
from gpusw.plot.time_series import curves, overview

__all__ = [
    "curves",
    "fit",
    "groups",
    "histogram",
    "influence",
    "network",
    "nodes",
    "outbreak",
    "overview",
    "positions",
    "posterior",
    "predictions",
    "risk",
    "save",
    "scan_lines",
    "scan_map",
    "size_curve",
    "strategies",
]
