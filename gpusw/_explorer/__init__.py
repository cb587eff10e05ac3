"""The page behind `gpusw.explore`. It uses only the public API, as a user's own page would."""

from gpusw._explorer.launcher import Explorer, explore

__all__ = ["Explorer", "explore"]
