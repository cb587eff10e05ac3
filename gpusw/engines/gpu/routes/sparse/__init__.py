"""Small outbreaks: only the arcs of cases are drawn, and no table has a row for each node."""
