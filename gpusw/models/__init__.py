"""The epidemic models, as data. Their public home is `gpusw.sir`."""
