"""The immutable network that everything else works on."""

from gpusw.network.core import Network

__all__ = ["Network"]
