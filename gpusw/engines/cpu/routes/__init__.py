"""The routes of the `numba` engine: a file or a folder for each."""
