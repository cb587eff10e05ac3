"""Parameter scans that resume, in one process or on a Dask cluster. docs/scans.md has the spec."""

from gpusw.results.scan import Scan
from gpusw.scan.driver import Plan, plan, run
from gpusw.scan.reader import load

__all__ = ["Plan", "Scan", "load", "plan", "run"]
