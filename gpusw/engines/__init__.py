"""The only code that knows about bits, threads and devices. Private to the package."""

from gpusw.engines.select import select_engine

__all__ = ["select_engine"]
