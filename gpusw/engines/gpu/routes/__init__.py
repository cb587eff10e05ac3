"""The routes of the `triton` engine."""
