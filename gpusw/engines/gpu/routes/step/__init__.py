"""Any model in steps: coins are drawn in every step, where they are wanted."""
