"""The routes for timed contacts. Both go through them in the order of time."""
