"""The machinery behind `gpusw.graphs`: recipes, lattices and sampling kernels."""
