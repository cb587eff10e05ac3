"""Each arc is open or closed, by a mask that is drawn once."""
