"""From a process to the arguments of the routes. `choices` has the entry."""
