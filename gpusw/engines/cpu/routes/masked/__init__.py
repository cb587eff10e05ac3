"""The masked and flood routes: every edge's coins are drawn once, for 512 replicates."""
