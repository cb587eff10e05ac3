"""The error and the warning that gpusw raises."""

__all__ = ["GpuswError", "GpuswWarning"]


class GpuswError(ValueError):
    """Bad input, or a request that this machine cannot meet. The message names the remedy."""


class GpuswWarning(UserWarning):
    """The result is valid, but something was merged, dropped or done another way."""
