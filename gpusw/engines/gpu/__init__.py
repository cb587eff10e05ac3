"""The `triton` engine: routes/, and shared/ for what they have in common."""
