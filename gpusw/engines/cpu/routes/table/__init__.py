"""The routes for any table of moves. One compiled form of each serves all tables."""
