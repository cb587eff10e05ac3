"""The routes for first passage, in steps (`Waits`) and in continuous time (`Clocks`)."""
