"""Parameter scans that resume, in one process or on a Dask cluster. docs/scans.md has the spec."""

from gpusw.scan.driver import Plan, plan, run
from gpusw.scan.result import Scan, load

__all__ = ["Plan", "Scan", "load", "plan", "run"]
