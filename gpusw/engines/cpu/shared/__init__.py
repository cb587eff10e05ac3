"""What the routes of the `numba` engine share."""
