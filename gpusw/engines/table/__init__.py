"""Any table of moves: its laws, their definitions in torch, and what all engines share for them."""
