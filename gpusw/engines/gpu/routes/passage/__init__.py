"""First passage in lanes: every period and every wait is drawn once."""
