"""Random spatial networks: kernels, expected degrees, geometry and sampling."""
