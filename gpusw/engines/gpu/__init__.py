"""The `triton` engine: one 64-bit word to a GPU thread, all replicates in step."""
