"""Apart from the package's root, which lies above all that is stamped with it."""

__version__ = "0.1.0"
