"""The machinery behind `gpusw.metrics` and `gpusw.faredge`."""
