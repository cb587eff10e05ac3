"""One call of `sir.simulate`: from checked arguments to plans, and from outcomes to a result."""
