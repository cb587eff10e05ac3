"""What the routes of the `triton` engine have in common."""
