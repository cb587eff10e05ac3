"""The `numba` engine: 512 replicates to a SIMD vector, one such block to a thread."""
